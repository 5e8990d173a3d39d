import * as vscode from "vscode";

import { STEP_COMMAND } from "./page";
import { HeapPanel } from "./panel";
import { Server } from "./server";
import { StatusItem } from "./status";

let running: Server | undefined;

export async function activate(context: vscode.ExtensionContext): Promise<void> {
  const server = (running = new Server(context));
  const panel = new HeapPanel(server, vscode.Uri.joinPath(context.extensionUri, "media"));
  const status = new StatusItem(server);
  const { registerCommand } = vscode.commands;
  context.subscriptions.push(
    status,
    panel,
    server,
    registerCommand("heapshape.showHeap", panel.open.bind(panel)),
    registerCommand("heapshape.previousStep", () => panel.stepBy(-1)),
    registerCommand("heapshape.nextStep", () => panel.stepBy(1)),
    registerCommand(STEP_COMMAND, panel.goToStep.bind(panel)),
    registerCommand("heapshape.showStatus", () => status.showMenu()),
    registerCommand("heapshape.restart", () => server.restart()),
    registerCommand("heapshape.showLog", () => {
      server.log.show(true);
    }),
  );
  await server.restart();
}

export async function deactivate(): Promise<void> {
  await running?.stop();
}
