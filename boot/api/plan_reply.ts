// The schemas of the replies that describe a change of the fleet.
import { z } from "zod";

const text = z.string();
const maybe = text.optional();
const whole = z.int();
const texts = z.array(text);

export const fault = z.object({
  severity: z.enum(["error", "warning"]),
  path: z.array(z.union([text, z.number()])),
  message: text,
  hint: maybe,
  file: maybe,
  line: whole.optional(),
});
const change = z.object({ path: text, before: maybe, after: maybe });
const diffs = z.array(z.object({ name: text, diff: text }));
const installs = z.array(
  z.object({
    machine: text,
    profile: text,
    isNew: z.boolean(),
    repeats: z.boolean(),
    when: maybe,
    why: maybe,
    hint: maybe,
  }),
);

export const plan = z.object({
  from: whole,
  changed: z.boolean(),
  fleet: z.array(change),
  templates: diffs,
  hosts: z.object({ added: whole, changed: whole, removed: whole }),
  groups: z.array(z.object({
    action: z.enum(["add", "change", "remove"]),
    count: whole,
    hosts: z.array(z.object({ name: text, identity: maybe })),
    rendered: whole,
    when: maybe,
    settings: z.array(change),
    uses: texts,
    files: diffs,
  })),
  omitted: z.object({ changes: whole, hosts: whole }),
  installs,
  faults: z.array(fault),
});

export const applied = z.object({ revision: whole, changed: z.boolean(), installs });
