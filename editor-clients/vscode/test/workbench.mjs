// Real VS Code (code-server) with heapshape.vsix installed, in headless Chromium.
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

import { chromium } from "playwright-core";

const PATIENCE_MS = 90_000;
const here = (name) => fileURLToPath(new URL(name, import.meta.url));

const QUIET_SETTINGS = {
  "chat.disableAIFeatures": true,
  "editor.minimap.enabled": false,
  "editor.quickSuggestions": { other: "off" },
  "editor.stickyScroll.enabled": false,
  "extensions.autoCheckUpdates": false,
  "extensions.ignoreRecommendations": true,
  "files.autoSave": "off",
  "files.hotExit": "off",
  "git.enabled": false,
  "security.workspace.trust.startupPrompt": "never",
  "telemetry.telemetryLevel": "off",
  "workbench.enableExperiments": false,
  "workbench.secondarySideBar.defaultVisibility": "hidden",
  "workbench.startupEditor": "none",
};

/** Repeats `attempt` until it does not throw: an editor ignores what it is not ready for. */
export async function eventually(attempt) {
  const deadline = Date.now() + PATIENCE_MS;
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (Date.now() > deadline) throw error;
      await new Promise((resolve) => setTimeout(resolve, 250));
    }
  }
}

/** The time that one try of `eventually` may take. */
export const briefly = { timeout: 5000 };

export class Workbench {
  /** Short, because it holds sockets. */
  home = fs.mkdtempSync(path.join(os.tmpdir(), "vscode."));

  async start({ trustEverything }) {
    const tools = process.env.HEAPSHAPE_TOOLS;
    if (!tools) throw new Error("set HEAPSHAPE_TOOLS to the folder that .ci/install-tools filled");
    const node = path.join(tools, "code-server/node/bin/node");
    const data = path.join(this.home, "data");
    const entry = path.join(tools, "code-server/node_modules/code-server/out/node/entry.js");
    const common = [entry, "--user-data-dir", data, "--disable-telemetry", "--disable-update-check"];
    const env = { PATH: process.env.PATH, HOME: this.home, TMPDIR: this.home, EXTENSIONS_GALLERY: "{}" };
    fs.mkdirSync(path.join(data, "User"), { recursive: true });
    fs.writeFileSync(path.join(data, "User/settings.json"), JSON.stringify(QUIET_SETTINGS));
    execFileSync(node, [...common, "--install-extension", here("../heapshape.vsix")], { env });

    const serve = ["--bind-addr", "127.0.0.1:0", "--auth", "none", "--disable-proxy"];
    if (trustEverything) serve.push("--disable-workspace-trust");
    // In a process group of its own, so that its children end with it.
    this.server = spawn(node, [...common, ...serve], {
      env,
      detached: true,
      stdio: ["ignore", "pipe", "ignore"],
    });
    this.exited = once(this.server, "exit");
    process.on("exit", () => this.killServer());
    this.url = await new Promise((resolve, reject) => {
      createInterface(this.server.stdout).on("line", (line) => {
        const found = line.match(/listening on (http:\S+)/);
        if (found) resolve(found[1]);
      });
      this.exited.then(() => reject(new Error("code-server ended before it listened")));
    });
    this.browser = await chromium.launch({
      executablePath:
        process.env.CHROMIUM || execFileSync("which", ["chromium"], { encoding: "utf8" }).trim(),
      args: ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
    });
  }

  /** Opens the sample in a new folder. `files` are added to it; a script is made executable. */
  async open({ settings = {}, files = {} } = {}) {
    const folder = fs.mkdtempSync(path.join(this.home, "project."));
    fs.cpSync(here("../../sample"), folder, { recursive: true });
    for (const [name, text] of Object.entries(files)) {
      fs.writeFileSync(path.join(folder, name), text, { mode: text.startsWith("#!") ? 0o755 : 0o644 });
    }
    const page = await this.browser.newPage({ viewport: { width: 1400, height: 900 }, locale: "en-US" });
    page.setDefaultTimeout(PATIENCE_MS);
    const window = new Window(page, folder);
    window.configure(settings);
    const payload = JSON.stringify([["openFile", `vscode-remote://${new URL(this.url).host}${window.file}`]]);
    await page.goto(`${this.url}?${new URLSearchParams({ folder, payload })}`);
    return window;
  }

  killServer() {
    if (this.server?.exitCode === null && this.server.signalCode === null) {
      process.kill(-this.server.pid, "SIGKILL");
    }
  }

  async stop() {
    await this.browser?.close();
    this.killServer();
    await this.exited;
    fs.rmSync(this.home, { recursive: true, force: true, maxRetries: 10 });
  }
}

class Window {
  constructor(page, folder) {
    this.page = page;
    this.folder = folder;
    this.file = path.join(folder, "list.c");
    this.squiggle = page.locator(".monaco-editor :is(.squiggly-error, .squiggly-warning)").first();
    this.panel = page.frameLocator("iframe.webview").frameLocator("#active-frame");
  }

  configure(settings) {
    fs.mkdirSync(path.join(this.folder, ".vscode"), { recursive: true });
    fs.writeFileSync(path.join(this.folder, ".vscode/settings.json"), JSON.stringify(settings));
  }

  /** Writes the settings until `effect` shows: VS Code may not be watching the file yet. */
  async reconfigure(settings, effect, state = "visible") {
    await eventually(() => {
      this.configure(settings);
      return effect.waitFor({ ...briefly, state });
    });
  }

  status(text) {
    return this.page.locator(".statusbar-item", { hasText: "Heapshape" }).filter({ hasText: text });
  }

  line(text) {
    return this.page.locator(".editor-instance .view-line", { hasText: text });
  }

  notification(text) {
    return this.page.locator(".notification-list-item", { hasText: text });
  }

  /** Puts the cursor at the start of the first `text` in the saved file. */
  async goTo(text) {
    const lines = fs.readFileSync(this.file, "utf8").split("\n");
    const line = lines.findIndex((each) => each.includes(text)) + 1;
    const column = lines[line - 1].indexOf(text) + 1;
    await eventually(async () => {
      await this.pick(`:${line}:${column}`, `line ${line}`);
      await this.page.getByText(`Ln ${line}, Col ${column}`, { exact: true }).waitFor(briefly);
    });
  }

  async run(command) {
    await eventually(() => this.pick(`>${command}`, command));
  }

  async pick(query, choice) {
    const picker = this.page.locator(".quick-input-widget");
    await this.page.locator(".command-center-center").click(briefly);
    await picker.locator("input[type=text]").fill(query, briefly);
    await picker.locator(".monaco-list-row", { hasText: choice }).first().click(briefly);
  }

  /** Moves the mouse onto `text` and returns the hover once it says `expected`. */
  async hover(text, expected) {
    await this.goTo(text);
    const hover = this.page.locator(".monaco-hover:visible", { hasText: expected });
    await eventually(async () => {
      const { x, y, height } = await this.page.locator(".editor-instance .cursor").first().boundingBox();
      await this.page.mouse.move(0, 0);
      await this.page.mouse.move(x + 4, y + height / 2, { steps: 4 });
      await hover.waitFor(briefly);
    });
    return hover;
  }
}
