import * as apply from "../apply.ts";
import * as approve from "../approve.ts";
import * as audit from "../audit.ts";
import * as backup from "../backup.ts";
import * as dashboard from "../dashboard.ts";
import * as events from "../events.ts";
import * as explain from "../explain.ts";
import * as history from "../history.ts";
import * as hosts from "../hosts.ts";
import * as leases from "../leases.ts";
import * as plan from "../plan.ts";
import * as reinstall from "../reinstall.ts";
import * as restore from "../restore.ts";
import * as rollback from "../rollback.ts";
import * as token from "../token.ts";
import * as wake from "../wake.ts";
import type { CommandGroup } from "./group.ts";

export const group: CommandGroup = {
  title: "Operate",
  commands: [
    plan,
    apply,
    history,
    rollback,
    explain,
    dashboard,
    hosts,
    leases,
    events,
    reinstall,
    approve,
    wake,
    token,
    audit,
    backup,
    restore,
  ],
};
