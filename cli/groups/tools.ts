import * as exportFiles from "../export.ts";
import * as image from "../image.ts";
import * as relay from "../relay.ts";
import * as tftp from "../tftp.ts";
import type { CommandGroup } from "./group.ts";

export const group: CommandGroup = { title: "Tools", commands: [exportFiles, image, tftp, relay] };
