import { createHash } from "node:crypto";
import { Database, Revisions, State } from "../../../infra/store/mod.ts";

export async function openStore(dir, url) {
  const database = await Database.open(dir, url);
  return {
    database,
    state: new State(database),
    revisions: new Revisions(database),
    [Symbol.asyncDispose]: () => database.close(),
  };
}

/** The hash and time of each file directly in a folder. */
export function fingerprint(dir) {
  return [...Deno.readDirSync(dir)].filter(({ isFile }) => isFile).map(({ name }) => [
    name,
    createHash("sha256").update(Deno.readFileSync(`${dir}/${name}`)).digest("hex"),
    Deno.statSync(`${dir}/${name}`).mtime.getTime(),
  ]).sort();
}
