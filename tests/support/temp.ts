import { dirname } from "node:path";

/** `using dir = tempDir({ "a/b.txt": "text" })`: a folder with those files, removed at the end of the block. */
export function tempDir(files = {}) {
  const path = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "bootloom-" }));
  const write = (name, data) => {
    Deno.mkdirSync(dirname(`${path}/${name}`), { recursive: true });
    Deno.writeFileSync(`${path}/${name}`, typeof data === "string" ? new TextEncoder().encode(data) : data);
    return `${path}/${name}`;
  };
  for (const [name, data] of Object.entries(files)) write(name, data);
  return { path, write, [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }) };
}
