import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import {
  belongsToNode,
  checkDatabase,
  checkLayout,
  parseIdentity,
  SHARED_MARKER,
} from "../../../infra/store/folder.ts";
import { isFolderLocked, readIfPresent } from "../../../infra/store/mod.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import { readContact } from "../../api/contact.ts";
import { about, type Finding } from "./finding.ts";

/** Runs the checks that `serve` makes of the files in its state folder. `checkCertificates` covers the keys. */
export async function* checkStateFiles(stateDir: string): AsyncGenerator<Finding> {
  const finding = about("state");
  const dir = resolve(stateDir);
  if (!existsSync(dir)) return;
  try {
    checkLayout(dir);
    const marker = readIfPresent(join(dir, SHARED_MARKER));
    if (marker !== undefined) parseIdentity(dir, marker);
    else if (!belongsToNode(dir)) await checkDatabase(dir);
    else {yield finding(
        "warning",
        `${join(dir, SHARED_MARKER)} is missing, so this node will accept any store, even an empty one`,
      );}
    if (isFolderLocked(dir) && !readContact(dir)) {
      yield finding(
        "warning",
        `${dir} is in use, but admin.json is missing or damaged; if a service has it, restart that`,
      );
    }
  } catch (error) {
    yield finding("fault", messageOf(error));
  }
}
