// Finds the server program.
import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import * as path from "node:path";
import { promisify } from "node:util";

import * as vscode from "vscode";

import { SECTION } from "./settings";

const PROGRAM = process.platform === "win32" ? "heapshape.exe" : "heapshape";

export interface Program {
  command: string;
  version: string;
}

/** The configured program, else the bundled one, else the one on `PATH`. Throws why none runs. */
export async function locateServer(context: vscode.ExtensionContext): Promise<Program> {
  const configured = vscode.workspace.getConfiguration(SECTION).get("serverPath", "").trim();
  if (configured) {
    return probe(resolve(configured));
  }
  const bundled = context.asAbsolutePath(path.join("dist", PROGRAM));
  if (!existsSync(bundled)) {
    return probe(PROGRAM);
  }
  // A server built on another machine may not run on this one.
  return probe(bundled).catch((failure: unknown) =>
    probe(PROGRAM).catch(() => {
      throw failure;
    }),
  );
}

function resolve(setting: string): string {
  const command = setting.replace(/^~(?=[/\\])/, homedir);
  if (path.isAbsolute(command) || path.basename(command) === command) {
    return command;
  }
  const folder = vscode.workspace.workspaceFolders?.[0];
  if (!folder || !vscode.workspace.isTrusted) {
    throw new Error(`"${command}" is a relative path, and no trusted folder is open`);
  }
  return path.resolve(folder.uri.fsPath, command);
}

/** Not the workspace: Windows looks for programs in the working folder before `PATH`. */
export const workingFolder = homedir();

async function probe(command: string): Promise<Program> {
  const options = { cwd: workingFolder, timeout: 30_000 };
  const { stdout } = await promisify(execFile)(command, ["--version"], options).catch((error: unknown) => {
    const { code, message } = error as NodeJS.ErrnoException;
    throw new Error(
      `"${command}" ${code === "ENOENT" ? "was not found" : `does not run (${message.trim()})`}`,
    );
  });
  if (!stdout.startsWith("heapshape")) {
    throw new Error(`"${command}" is not the heapshape program`);
  }
  return { command, version: stdout.trim() };
}
