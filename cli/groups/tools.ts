import * as exportFiles from "../export.ts";
import * as image from "../image.ts";
import type { CommandGroup } from "../mod.ts";
import * as relay from "../relay.ts";
import * as tftp from "../tftp.ts";

export const group: CommandGroup = { title: "Tools", commands: [exportFiles, image, tftp, relay] };
