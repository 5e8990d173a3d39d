import * as vscode from "vscode";

import { STEP_COMMAND } from "./page";
import { HeapPanel } from "./panel";
import { Server } from "./server";
import { StatusItem } from "./status";
import { TypesPanel } from "./typesPanel";

let running: Server | undefined;

export async function activate(context: vscode.ExtensionContext): Promise<void> {
  const server = (running = new Server(context));
  const media = vscode.Uri.joinPath(context.extensionUri, "media");
  const panel = new HeapPanel(server, media);
  const types = new TypesPanel(server, media);
  const status = new StatusItem(server);
  const { registerCommand } = vscode.commands;
  context.subscriptions.push(
    status,
    panel,
    types,
    server,
    registerCommand("heapshape.showHeap", panel.open.bind(panel)),
    registerCommand("heapshape.showTypes", types.open.bind(types)),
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
