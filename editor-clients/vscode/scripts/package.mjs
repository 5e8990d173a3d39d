// Builds heapshape.vsix with the server inside. HEAPSHAPE_SERVER names a server that is built already.
import { execFileSync } from "node:child_process";
import { copyFileSync, rmSync } from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";

import { createVSIX } from "@vscode/vsce";
import { build } from "esbuild";

const root = fileURLToPath(new URL("..", import.meta.url));
const dist = path.join(root, "dist");
const program = process.platform === "win32" ? "heapshape.exe" : "heapshape";

/**
 * @param {string[]} args
 * @returns {string} what Cargo wrote to its standard output
 */
function cargo(...args) {
  try {
    return execFileSync("cargo", args, { cwd: root, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] });
  } catch (error) {
    console.error(`Could not build the server, which needs Rust's cargo: ${String(error)}`);
    process.exit(1);
  }
}

/** @returns {string} the path of the server */
function buildServer() {
  cargo("build", "--release", "--locked", "--package", "heapshape");
  const metadata = JSON.parse(cargo("metadata", "--no-deps", "--format-version=1"));
  return path.join(metadata.target_directory, "release", program);
}

const server = process.env.HEAPSHAPE_SERVER || buildServer();
rmSync(dist, { recursive: true, force: true });
await build({
  entryPoints: [path.join(root, "src/extension.ts")],
  outdir: dist,
  bundle: true,
  minify: true,
  external: ["vscode"],
  platform: "node",
  target: "node20",
});
copyFileSync(server, path.join(dist, program));
await createVSIX({
  cwd: root,
  packagePath: path.join(root, "heapshape.vsix"),
  target: `${process.platform}-${process.arch}`,
  dependencies: false,
  allowMissingRepository: true,
  skipLicense: true,
});
