import assert from "node:assert/strict";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { after, before, describe, test } from "node:test";

import { briefly, eventually, Workbench } from "./workbench.mjs";

/** Returns a `test` whose body gets a new window, and leaves a screenshot if it fails. */
function testsIn(options) {
  const workbench = new Workbench();
  before(() => workbench.start(options), { timeout: 300_000 });
  after(() => workbench.stop());
  return (name, project, body) =>
    test(name, async (context) => {
      const window = await workbench.open(project);
      try {
        await body(window);
      } catch (error) {
        const screenshot = path.join(os.tmpdir(), `heapshape-${name.replace(/\W+/g, "-")}.png`);
        await window.page.screenshot({ path: screenshot });
        context.diagnostic(`screenshot: ${screenshot}`);
        throw error;
      } finally {
        await window.page.close();
      }
    });
}

/** The SVG's source, once the browser has shown that it can draw it. */
async function drawn(image) {
  const source = await image.evaluate((element) => element.decode().then(() => element.src), null, briefly);
  return Buffer.from(decodeURIComponent(source.split(",")[1]), "base64").toString();
}

async function mendLeak(window) {
  await window.goTo("free(xs)");
  await window.page.keyboard.press("Control+Delete");
  await window.page.keyboard.insertText("destroy");
  await window.line("destroy(xs);").waitFor();
}

async function save(window, expected) {
  await window.run("File: Save");
  await eventually(() => assert.match(fs.readFileSync(window.file, "utf8"), expected));
}

const CRASHING_SERVER = '#!/bin/sh\n[ "$1" = --version ] && echo heapshape 0\n';

describe("in a trusted folder", () => {
  const inWindow = testsIn({ trustEverything: true });

  inWindow("a leak is marked until it is mended", {}, async (window) => {
    await window.status("1 faulty").waitFor();
    await window.squiggle.waitFor();
    await window.run("Go to Next Problem (Error, Warning, Info)");
    await window.page.locator(".marker-widget", { hasText: /heapshape\s*\(leak\)/ }).waitFor();
    await window.page.keyboard.press("Escape");

    await mendLeak(window);
    await save(window, /destroy\(xs\);/);
    await window.status(/Heapshape: 3 proved/).waitFor();
    await window.squiggle.waitFor({ state: "detached" });
  });

  inWindow("a hover draws the list, in the colours of the theme", {}, async (window) => {
    await window.status("1 faulty").waitFor();
    const hoverPicture = async () => drawn((await window.hover("xs; p;", "list")).locator("img"));
    const first = await eventually(hoverPicture);
    assert.match(first, />next</);
    assert.match(first, /\.paper\{fill:#ffffff/);

    await window.page.keyboard.press("Escape");
    const dark = window.page.locator(".monaco-workbench.vs-dark");
    await window.reconfigure({ "workbench.colorTheme": "Dark Modern" }, dark);
    await eventually(async () => assert.match(await hoverPicture(), /\.paper\{fill:#1f1f1f/));
  });

  inWindow("a lens explains a parallel loop, and a code action marks it", {}, async (window) => {
    await window.status("1 faulty").waitFor();
    await window.goTo("for (struct");
    await eventually(async () => {
      await window.page
        .locator(".codelens-decoration a", { hasText: /parallel/i })
        .last()
        .click(briefly);
      await window.notification(/parallel/i).waitFor(briefly);
    });

    await window.goTo("for (struct");
    await eventually(async () => {
      await window.page.keyboard.press("Escape");
      await window.run("Refactor...");
      await window.page
        .locator(".action-widget .monaco-list-row.focused", { hasText: /mark/i })
        .waitFor(briefly);
    });
    await window.page.keyboard.press("Enter");
    await window.line("heapshape: parallel").waitFor();
    await save(window, /\/\/ heapshape: parallel\n *for \(struct/);
  });

  inWindow("the panel follows the cursor and steps through a path", {}, async (window) => {
    const { panel } = window;
    await window.status("1 faulty").waitFor();
    await window.goTo("p->key *= 2");
    await window.run("Heapshape: Show Heap");
    await panel.getByText("The heap at list.c:32").waitFor();
    assert.match(await eventually(() => drawn(panel.locator("img"))), />next</);

    await window.goTo("free(xs)");
    await panel.locator("h1", { hasText: "leak" }).waitFor();
    await panel.locator("li:last-child[aria-current=true]").waitFor();
    const lost = await eventually(() => drawn(panel.locator("img")));
    assert.match(lost, /class="\w+ hot"/);

    await window.run("Heapshape: Previous Step of the Path");
    await panel.locator("li:nth-last-child(2)[aria-current=true]").waitFor();
    await eventually(async () => {
      await panel.locator("li a").first().click(briefly);
      await panel.getByText("Step 1 of").waitFor(briefly);
    });
    assert.notEqual(await eventually(() => drawn(panel.locator("img"))), lost);
  });

  inWindow("the data structures are drawn, and follow edits and the theme", {}, async (window) => {
    const diagram = () => drawn(window.panel.locator("img"));
    await window.status("1 faulty").waitFor();
    await window.run("Heapshape: Show Data Structures");
    assert.match(await eventually(diagram), /\.paper\{fill:#ffffff.*>struct node<.*>next</);

    await window.goTo("int key;");
    await window.page.keyboard.insertText("char *label; ");
    await eventually(async () => assert.match(await diagram(), />label</));

    const dark = window.page.locator(".monaco-workbench.vs-dark");
    await window.reconfigure({ "workbench.colorTheme": "Dark Modern" }, dark);
    await eventually(async () => assert.match(await diagram(), /\.paper\{fill:#1f1f1f/));
  });

  inWindow("a hover on a field links to the evidence", {}, async (window) => {
    await window.status("1 faulty").waitFor();
    const hover = await window.hover("next;", "owns the rest of the list");
    const link = hover.locator("a", { hasText: /^list\.c:\d+$/ }).first();
    const line = (await link.innerText()).split(":")[1];
    await link.click();
    await window.page.getByText(`Ln ${line}, Col 1`, { exact: true }).waitFor();
  });

  const unknown = { files: { "list.c": '\nvoid pass(void) { asm goto("" :::: out); out:; }\n' } };
  inWindow("the status item says why a function is unknown", unknown, async (window) => {
    await eventually(async () => {
      await window.status("1 unknown").click(briefly);
      await window.page.locator(".quick-input-list", { hasText: /pass.*unsupported/s }).waitFor(briefly);
    });
  });

  const missing = { settings: { "heapshape.serverPath": "./absent" } };
  inWindow("a missing server is reported, and settings take effect at once", missing, async (window) => {
    await window.notification(/absent" was not found.*heapshape\.serverPath/).waitFor();
    await window.status("stopped").waitFor();

    await window.reconfigure({}, window.squiggle);
    const changed = { "heapshape.disable": ["leak"], "heapshape.inlayHints": true };
    await window.reconfigure(changed, window.squiggle, "detached");
    await window.goTo("return 0");
    await window.line(/\*xs:.*list/).waitFor();
  });

  const crashing = { settings: { "heapshape.serverPath": "./crash" }, files: { crash: CRASHING_SERVER } };
  inWindow("a server that crashes is reported", crashing, async (window) => {
    await window.notification(/server (keeps crashing|cannot start)/).waitFor();
    await window.status("stopped").waitFor();
  });
});

describe("in an untrusted folder", () => {
  const inWindow = testsIn({ trustEverything: false });
  const planted = {
    settings: { "heapshape.serverPath": "./planted" },
    files: { planted: '#!/bin/sh\ntouch "$0.ran"\n' },
  };

  inWindow("the folder cannot choose the server", planted, async (window) => {
    await window.page.locator(".statusbar-item", { hasText: "Restricted Mode" }).waitFor();
    await window.status(/Heapshape: \d/).waitFor();
    assert.ok(!fs.existsSync(path.join(window.folder, "planted.ran")));
  });
});
