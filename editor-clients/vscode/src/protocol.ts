// Heapshape's additions to the Language Server Protocol; see docs/lsp.md.
import {
  type Location,
  NotificationType,
  RequestType,
  type TextDocumentIdentifier,
  type TextDocumentPositionParams,
} from "vscode-languageclient/node";

export type Theme = "light" | "dark";

export interface Drawing {
  /** Empty for a step that has no picture. */
  svg: string;
  text: string;
}

export interface Step extends Drawing {
  location: Location;
  message: string;
}

export interface Trace {
  code: string;
  message: string;
  steps: Step[];
}

export interface FileStatus {
  uri: string;
  state: "analysing" | "done";
  proved: number;
  faulty: number;
  unknown: { name: string; reason: string; location: Location | null }[];
}

export interface TypesParams {
  textDocument: TextDocumentIdentifier;
  type?: string;
}

export const pictureRequest = new RequestType<TextDocumentPositionParams, Drawing | null, void>(
  "heapshape/picture",
);
export const traceRequest = new RequestType<TextDocumentPositionParams, Trace | null, void>(
  "heapshape/trace",
);
export const typesRequest = new RequestType<TypesParams, Drawing | null, void>("heapshape/types");
export const statusNotification = new NotificationType<FileStatus>("heapshape/status");
export const themeNotification = new NotificationType<{ theme: Theme }>("heapshape/theme");

export const documentSelector = [
  { scheme: "file", language: "c" },
  { scheme: "untitled", language: "c" },
];
