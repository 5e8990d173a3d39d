// Starts, watches and stops the language server.
import * as vscode from "vscode";
import {
  CloseAction,
  type CloseHandlerResult,
  DidChangeConfigurationNotification,
  ErrorAction,
  LanguageClient,
  type LanguageClientOptions,
  RevealOutputChannelOn,
  State,
} from "vscode-languageclient/node";

import { locateServer, workingFolder } from "./locate";
import { documentSelector, type FileStatus, statusNotification, themeNotification } from "./protocol";
import { currentTheme, initializationOptions, SECTION, serverSettings, STARTUP_KEYS } from "./settings";

/** After this many crashes within the window, the server is left stopped. */
const MAX_CRASHES = 3;
const CRASH_WINDOW_MS = 180_000;

/** Leaves it to `Server` to tell the user of a failure, once and with a remedy. */
class QuietClient extends LanguageClient {
  override error(message: string, data?: unknown): void {
    super.error(message, data, false);
  }
}

export class Server implements vscode.Disposable {
  readonly log = vscode.window.createOutputChannel("Heapshape", { log: true });
  /** Why the server is not running, when it has been given up on. */
  failure: string | undefined;

  private readonly changed = new vscode.EventEmitter<void>();
  /** Fires when the server's answers may differ from before. */
  readonly onDidChange = this.changed.event;

  private current: LanguageClient | undefined;
  private readonly statuses = new Map<string, FileStatus>();
  private crashTimes: number[] = [];
  private lastRestart = Promise.resolve();
  private readonly subscriptions: vscode.Disposable;

  constructor(private readonly context: vscode.ExtensionContext) {
    this.subscriptions = vscode.Disposable.from(
      this.log,
      this.changed,
      vscode.workspace.onDidChangeConfiguration((event) => this.reconfigure(event)),
      vscode.workspace.onDidCloseTextDocument(({ uri }) => this.statuses.delete(uri.toString())),
      vscode.window.onDidChangeActiveColorTheme(async () => {
        await this.client?.sendNotification(themeNotification, { theme: currentTheme() });
        this.changed.fire();
      }),
    );
  }

  /** Set while the server can answer. */
  get client(): LanguageClient | undefined {
    return this.current?.state === State.Running ? this.current : undefined;
  }

  status(uri: vscode.Uri): FileStatus | undefined {
    return this.statuses.get(uri.toString());
  }

  /** Restarts wait for one another, so that two servers never run at once. */
  restart(): Promise<void> {
    this.lastRestart = this.lastRestart.then(async () => {
      await this.stop();
      await this.start().catch((error: unknown) => {
        const cause = error instanceof Error ? error.message : String(error);
        this.giveUp(
          `The server cannot start: ${cause}. Set heapshape.serverPath to the heapshape program, ` +
            "or clear it to use the bundled one.",
        );
      });
    });
    return this.lastRestart;
  }

  async stop(): Promise<void> {
    const client = this.current;
    this.current = undefined;
    await client?.dispose().catch((error: unknown) => {
      this.log.warn(`The server did not stop cleanly: ${String(error)}`);
    });
  }

  dispose(): void {
    this.subscriptions.dispose();
  }

  private async start(): Promise<void> {
    this.failure = undefined;
    this.crashTimes = [];
    const { command, version } = await locateServer(this.context);
    this.log.info(`Starting ${version} from ${command}`);
    const executable = { command, args: ["lsp"], options: { cwd: workingFolder } };
    const client = new QuietClient(SECTION, "Heapshape", executable, this.clientOptions());
    client.onNotification(statusNotification, (status) => {
      this.statuses.set(vscode.Uri.parse(status.uri).toString(), status);
      this.changed.fire();
    });
    client.onDidChangeState(({ newState }) => {
      if (newState === State.Stopped) {
        this.statuses.clear();
      }
      this.changed.fire();
    });
    this.current = client;
    await client.start();
  }

  private clientOptions(): LanguageClientOptions {
    return {
      documentSelector,
      initializationOptions,
      outputChannel: this.log,
      revealOutputChannelOn: RevealOutputChannelOn.Never,
      initializationFailedHandler: () => false,
      errorHandler: {
        error: () => ({ action: ErrorAction.Continue, handled: true }),
        closed: () => this.crashed(),
      },
      middleware: {
        workspace: {
          configuration: ({ items }) => items.map(serverSettings),
        },
      },
    };
  }

  private async reconfigure(event: vscode.ConfigurationChangeEvent): Promise<void> {
    if (STARTUP_KEYS.some((key) => event.affectsConfiguration(`${SECTION}.${key}`))) {
      await this.restart();
    } else if (event.affectsConfiguration(SECTION)) {
      const settings = { [SECTION]: serverSettings() };
      await this.client?.sendNotification(DidChangeConfigurationNotification.type, { settings });
    }
  }

  private crashed(): CloseHandlerResult {
    const now = Date.now();
    this.crashTimes = [...this.crashTimes.filter((time) => now - time < CRASH_WINDOW_MS), now];
    if (this.crashTimes.length < MAX_CRASHES) {
      return { action: CloseAction.Restart, handled: true };
    }
    this.giveUp("The server keeps crashing. Look in the log for the cause, then restart it.");
    return { action: CloseAction.DoNotRestart, handled: true };
  }

  private giveUp(failure: string): void {
    this.log.error(failure);
    if (this.failure) {
      return;
    }
    this.failure = failure;
    this.changed.fire();
    const remedies = [
      { title: "Open Settings", command: "workbench.action.openSettings", args: [`${SECTION}.serverPath`] },
      { title: "Show Log", command: "heapshape.showLog", args: [] },
      { title: "Restart", command: "heapshape.restart", args: [] },
    ];
    void vscode.window
      .showErrorMessage(`Heapshape: ${failure}`, ...remedies)
      .then((remedy) => remedy && vscode.commands.executeCommand(remedy.command, ...remedy.args));
  }
}
