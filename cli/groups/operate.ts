import type { CommandGroup } from "../mod.ts";
import * as apply from "../apply.ts";
import * as approve from "../approve.ts";
import * as audit from "../audit.ts";
import * as events from "../events.ts";
import * as history from "../history.ts";
import * as hosts from "../hosts.ts";
import * as leases from "../leases.ts";
import * as plan from "../plan.ts";
import * as reinstall from "../reinstall.ts";
import * as rollback from "../rollback.ts";
import * as token from "../token.ts";
import * as wake from "../wake.ts";

export const group: CommandGroup = {
  title: "Operate",
  commands: [plan, apply, history, rollback, hosts, leases, events, reinstall, approve, wake, token, audit],
};
