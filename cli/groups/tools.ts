import type { CommandGroup } from "../mod.ts";
import * as tftp from "../tftp.ts";

export const group: CommandGroup = { title: "Tools", commands: [tftp] };
