// The schema of each reply, for the OpenAPI description. The compiler checks that they equal the types of Control.
import { z } from "zod";
import { CLIENT_KINDS } from "../../infra/clients.ts";
import type { Fault } from "../../infra/fault.ts";
import type { SameType } from "../../infra/schema/same_type.ts";
import { ARCHES } from "../../infra/values.ts";
import { type Control, FILE_STATES, type OperationName } from "../operate/control.ts";
import { STAGES } from "../state/stage.ts";
import { applied, fault, plan } from "./plan_reply.ts";

const text = z.string();
const maybe = text.optional();
const whole = z.int();
const time = z.number().describe("Milliseconds since 1970");
const texts = z.array(text);
const stage = z.enum(STAGES);
const role = z.enum(["read", "admin"]);
const who = { mac: maybe, host: maybe, address: maybe };

const eventFields = z.object({
  id: whole,
  time: text,
  level: z.enum(["info", "warn", "error"]),
  kind: text,
  outcome: maybe,
  message: text,
  stage: stage.optional(),
  profile: maybe,
  path: maybe,
  client: z.enum(CLIENT_KINDS).optional(),
  interface: maybe,
  method: maybe,
  status: whole.optional(),
  cipher: maybe,
  bytes: whole.optional(),
  revision: whole.optional(),
  actor: maybe,
  url: maybe,
  admin: maybe,
  count: whole.optional(),
  ...who,
});
/** A later release may add fields. The cast hides that from the compiler, which then compares the known ones. */
const event = eventFields.catchall(z.union([text, z.number(), z.boolean()]).optional()) as typeof eventFields;

const host = z.object({
  name: text,
  declared: z.boolean(),
  macs: texts,
  uuid: maybe,
  address: maybe,
  hostname: maybe,
  profile: maybe,
  approved: z.boolean().optional(),
  stage: stage.optional(),
  client: maybe,
  lastSeen: time.optional(),
  install: z.object({
    state: z.enum(["due", "started", "failed", "finished"]),
    step: maybe,
    done: texts,
    attempts: whole,
  })
    .optional(),
  facts: z.record(text, text).optional(),
});

const explanation = z.object({
  revision: whole,
  name: text,
  declared: z.boolean(),
  mac: text,
  uuid: maybe,
  client: z.enum(CLIENT_KINDS),
  arch: z.enum(ARCHES).optional(),
  network: maybe,
  rules: texts,
  values: z.array(z.object({ path: text, value: text, source: text, overrides: texts })),
  outcome: z.enum(["boot", "pxe-menu", "address", "held", "stopped", "ignore", "refused"]),
  reason: text,
  profile: maybe,
  exchanges: z.array(z.object({
    title: text,
    client: z.enum(CLIENT_KINDS),
    summary: text,
    address: maybe,
    nextServer: maybe,
    file: maybe,
    options: z.array(z.object({ code: whole, name: text, value: text })),
  })),
  files: z.array(z.object({ name: text, what: text, size: whole.optional(), text: maybe, problem: maybe })),
  kernelLine: maybe,
  notes: texts,
  progress: z.object({ stage: stage.optional(), finding: text, events: z.array(event) }).optional(),
});

const token = z.object({ name: text, role, time });

export const FAILURE = z.object({ error: text, faults: z.array(fault).optional() });

/** The body of every reply whose status is not 200. */
export type Failure = Readonly<{ error: string; faults?: readonly Fault[] }>;

true satisfies SameType<Failure, z.output<typeof FAILURE>, "Failure", "FAILURE">;

export const REPLIES = {
  status: z.object({
    running: z.boolean(),
    role,
    revision: whole,
    problems: texts,
    fleetFile: z.object({
      path: text,
      state: z.enum(FILE_STATES),
      problem: maybe,
      faults: texts.optional(),
      held: z.object({ installs: texts, installCount: whole, dropped: texts, droppedCount: whole }).optional(),
    }).optional(),
    interfaces: texts,
    hosts: whole,
    profiles: z.array(z.object({ name: text, unattended: z.boolean() })),
    stages: z.partialRecord(stage, whole),
    pools: z.array(z.object({ network: text, size: whole, used: whole })),
    transfers: z.array(
      z.object({
        ...who,
        transport: z.enum(["tftp", "http", "https"]),
        what: text,
        sent: whole,
        size: whole.optional(),
        ms: z.number(),
      }),
    ),
    transferCount: whole,
  }),
  plan,
  apply: applied,
  rollback: applied,
  history: z.array(z.object({ number: whole, hash: text, time, actor: text, note: text, hosts: whole })),
  changes: plan,
  explain: explanation,
  hosts: z.object({ total: whole, hosts: z.array(host) }),
  reinstall: host,
  wake: z.array(z.object({ mac: text, interface: text, address: text })),
  approve: host,
  revokeApproval: host,
  leases: z.array(z.object({
    address: text,
    mac: text,
    state: z.enum(["live", "ended", "conflict"]),
    expires: time.nullable(),
    host: maybe,
    hostname: maybe,
  })),
  importLeases: z.object({ imported: whole, skipped: z.array(z.object({ address: text, mac: text, reason: text })) }),
  events: z.object({ events: z.array(event), last: whole, missed: whole, run: whole }),
  audit: z.array(z.object({ time, actor: text, action: text, detail: text })),
  tokens: z.array(token),
  createToken: token.extend({ token: text }),
  revokeToken: token,
  signIn: z.object({ code: text, seconds: whole }),
};

// The reply to `backup` is a file and not JSON.
true satisfies SameType<
  { [K in Exclude<OperationName, "backup">]: Awaited<ReturnType<Control[K]>> },
  { [K in keyof typeof REPLIES]: z.output<typeof REPLIES[K]> },
  "Control",
  "REPLIES"
>;
