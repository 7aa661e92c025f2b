import { Buffer } from "node:buffer";
import type { Secrets } from "../../../infra/secrets.ts";
import type { Login } from "../../../infra/types/mod.ts";
import { own } from "../../../infra/values.ts";
import { LruMap } from "../../../mod/collections/lru_map.ts";
import { TokenBucket } from "../../../mod/collections/token_bucket.ts";
import { verifyPassword } from "../../../mod/password/mod.ts";
import { radiusLogin } from "../../../mod/radius/mod.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import type { Client } from "../../decide/client.ts";
import { Refusal } from "../../decide/refusal.ts";
import type { FleetInForce } from "../live_fleet.ts";
import type { LiveAuthorizer } from "./live_authorizer.ts";

export interface LoginNeeds {
  readonly fleets: FleetInForce;
  readonly secrets: Pick<Secrets, "read">;
  readonly authorizer: Pick<LiveAuthorizer, "current">;
}

export interface LoginAttempt {
  readonly client: Client;
  readonly address: string;
  /** The `Authorization` header. */
  readonly authorization: string | undefined;
  readonly profile: string;
  readonly allowed: Login;
}

/** Checks menu logins. An address gets five wrong tries and then one a minute; a user name, twenty and then four. */
export class Logins {
  readonly #byAddress = new LruMap<string, TokenBucket>(20_000);
  readonly #byUser = new LruMap<string, TokenBucket>(20_000);

  constructor(readonly needs: LoginNeeds) {}

  /** Gives the user's name, or throws a `Refusal`. */
  async check(attempt: LoginAttempt): Promise<string> {
    const basic = /^Basic +(\S+)$/i.exec(attempt.authorization ?? "");
    // iPXE sends the password only after it has been asked for one.
    if (!basic) throw new Refusal(401, `profile ${attempt.profile} needs a login`, true);
    const [, user = "", password = ""] = /^([^:]*):(.*)$/s.exec(Buffer.from(basic[1], "base64").toString()) ?? [];
    const budgets = [
      this.#byAddress.obtain(attempt.address, () => new TokenBucket(5, 1 / 60)),
      this.#byUser.obtain(user.slice(0, 100), () => new TokenBucket(20, 4 / 60)),
    ];
    if (!budgets.every((budget) => budget.take())) throw new Refusal(429, "too many wrong logins; wait a minute");
    const isListed = attempt.allowed === true || attempt.allowed && attempt.allowed.includes(user);
    const isRight = await verify(this.needs, attempt, user, password).catch((error) => {
      throw new Refusal(503, `the login could not be checked: ${messageOf(error)}`);
    });
    // The name is left out, since people type their password there by mistake.
    if (!isRight || !isListed) throw new Refusal(403, `the login for profile ${attempt.profile} is wrong`);
    for (const budget of budgets) budget.giveBack();
    return user;
  }
}

/** The fleet in force decides, so that removing a user takes effect at once. */
async function verify(
  { fleets, secrets, authorizer }: LoginNeeds,
  { client, profile }: LoginAttempt,
  user: string,
  password: string,
): Promise<boolean> {
  if (!user || !password) return false;
  const { fleet: { logins }, compiled: { base } } = fleets.current;
  const hash = own(logins?.users, user);
  if (hash) {
    return await verifyPassword(
      password,
      await secrets.read(hash, base),
    );
  }
  if (logins?.radius) {
    const server = { ...logins.radius, secret: await secrets.read(logins.radius.secret, base) };
    if (await radiusLogin(server, user, password)) return true;
  }
  return authorizer.current?.settings.loginUrl
    ? await authorizer.current.login(client, { user, password, profile })
    : false;
}
