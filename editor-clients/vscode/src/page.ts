// The HTML of the panels. It runs no script: its links are commands, and its pictures are images.
import type { Drawing, Trace } from "./protocol";

export type View =
  | { kind: "notice"; message: string }
  | { kind: "heap"; place: string; drawing: Drawing }
  | { kind: "types"; drawing: Drawing }
  | { kind: "path"; trace: Trace; step: number };

export const STEP_COMMAND = "heapshape.goToStep";

export function page(view: View, stylesheet: string, styleSource: string): string {
  return `<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src ${styleSource}">
<link rel="stylesheet" href="${escape(stylesheet)}">
<title>Heapshape</title>
</head>
<body>${body(view)}</body>
</html>`;
}

function body(view: View): string {
  switch (view.kind) {
    case "notice":
      return `<p class="faint">${escape(view.message)}</p>`;
    case "heap":
      return `<h1>The heap at ${escape(view.place)}</h1>${image(view.drawing)}`;
    case "types":
      return types(view.drawing);
    case "path":
      return path(view.trace, view.step);
  }
}

function types({ svg, text }: Drawing): string {
  return `<details><summary>As text</summary><pre>${escape(text)}</pre></details>
<div class="diagram">${image({ svg, text: "A diagram of the data structures" })}</div>`;
}

function path({ code, message, steps }: Trace, current: number): string {
  const button = (index: number, label: string): string =>
    steps[index] ? stepLink(index, label) : `<a role="link" aria-disabled="true">${label}</a>`;
  const items = steps.map(({ location, message }, index) => {
    const file = decodeURIComponent(location.uri.slice(location.uri.lastIndexOf("/") + 1));
    const place = `<span class="faint">${escape(file)}:${location.range.start.line + 1}</span>`;
    return `<li aria-current="${String(index === current)}">${stepLink(index, prose(message))} ${place}</li>`;
  });
  return `<h1><span class="code">${escape(code)}</span> ${prose(message)}</h1>
<nav>${button(current - 1, "Previous")}${button(current + 1, "Next")} Step ${current + 1} of ${steps.length}</nav>
${image(steps[current])}
<ol>${items.join("")}</ol>`;
}

function stepLink(index: number, html: string): string {
  return `<a href="command:${STEP_COMMAND}?${encodeURIComponent(JSON.stringify([index]))}">${html}</a>`;
}

function image(drawing: Drawing | undefined): string {
  if (!drawing?.svg) {
    return `<p class="faint">There is no picture of the heap here.</p>`;
  }
  const source = `data:image/svg+xml;base64,${Buffer.from(drawing.svg).toString("base64")}`;
  return `<figure><img src="${source}" alt="${escape(drawing.text)}"></figure>`;
}

/** The server's sentences put names in backticks. */
function prose(text: string): string {
  return escape(text).replace(/`([^`]+)`/g, "<code>$1</code>");
}

function escape(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}
