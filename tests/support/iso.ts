import { execFileSync } from "node:child_process";

/** Packs `folder` with `"xorriso"` or `"genisoimage"`, which take the same options, and returns `output`. */
export function makeIso(tool, folder, output, options = ["-R", "-J"]) {
  const args = [...(tool === "xorriso" ? ["-as", "mkisofs"] : []), "-quiet", "-input-charset", "utf-8", ...options];
  execFileSync(tool, [...args, "-o", output, folder], {
    stdio: "pipe",
    env: { ...Deno.env.toObject(), LC_ALL: "C.UTF-8" },
  });
  return output;
}
