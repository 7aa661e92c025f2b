import { findKernel, run } from "../../mod/lab/mod.ts";
import { bootloom, makeKeys } from "../bootloom.ts";
import { download } from "../load/wrk.ts";
import { SERVER } from "../plan.ts";
import { compare, type Line } from "../report.ts";
import { DENO, type Rig, TOP } from "../rig.ts";

const STATIC = "one static file";

export async function signed(rig: Rig): Promise<Line[]> {
  const count = rig.size(1000, 10);
  rig.write("files/kernel", Deno.readFileSync(findKernel()));
  await makeKeys(rig);
  const own = bootloom(rig, count, { loader: "uki", httpBoot: "https" });
  const sample = `${rig.files}/sample.efi`;
  {
    await using _service = await own.start();
    const url = await rig.load([...DENO, `${TOP}/bench/load/boot_url.ts`]);
    Deno.renameSync(await download(rig, url.trim()), sample);
    await run(["sbverify", "--cert", `${rig.dir}/keys/signing.pem`, sample]);
  }
  const samples = await rig.alternate([own, { ...own, name: STATIC, isPeer: true }], (_, name) => {
    const url = name === STATIC ? [`https://${SERVER}/static/sample.efi`] : [];
    return rig.generate("load/images.ts", count, `${rig.dir}/keys/ca.pem`, sample, ...url);
  });
  const work = `${count} hosts fetch their own signed image`;
  return [compare(samples, { work, unit: "s", key: "seconds", target: { atMost: 1.5 } })];
}
