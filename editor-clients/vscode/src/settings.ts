// What the user chose, in the form that the server takes.
import * as vscode from "vscode";

import type { Theme } from "./protocol";

export const SECTION = "heapshape";
/** The settings that are read only when the server starts. */
export const STARTUP_KEYS = ["serverPath", "hoverImages"];
const CLIENT_KEYS = [...STARTUP_KEYS, "trace"];

/** Leaves out what the user has not set, so that a default does not override `heapshape.toml`. */
export function serverSettings(): Record<string, unknown> {
  const configuration = vscode.workspace.getConfiguration(SECTION);
  const isSet = (key: string): boolean => {
    const values = configuration.inspect(key);
    return (values?.workspaceValue ?? values?.globalValue) !== undefined;
  };
  const keys = Object.keys(configuration).filter((key) => !CLIENT_KEYS.includes(key) && isSet(key));
  return Object.fromEntries(keys.map((key) => [key, configuration.get(key)]));
}

export function currentTheme(): Theme {
  const { Light, HighContrastLight } = vscode.ColorThemeKind;
  return [Light, HighContrastLight].includes(vscode.window.activeColorTheme.kind) ? "light" : "dark";
}

export function initializationOptions(): object {
  return {
    hoverImages: vscode.workspace.getConfiguration(SECTION).get("hoverImages"),
    theme: currentTheme(),
    settings: serverSettings(),
  };
}
