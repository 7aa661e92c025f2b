import { turn } from "../collections/turns.ts";
import type { Content } from "../content/mod.ts";
import { hashContent } from "./hash_content.ts";
import type { Identity } from "./identity.ts";
import { Signer } from "./signer.ts";

/** The DER signature that iPXE's `imgverify` checks `content` against. */
export async function signDetached(content: Content, identity: Identity): Promise<Uint8Array> {
  const signer = new Signer(identity);
  const digest = (await hashContent(content)).digest();
  // An RSA signature holds the thread for some milliseconds.
  await turn();
  return signer.detached(digest);
}
