// Serves the folder named first on lab0, with the options named second, and prints its events.
import { fileContent } from "../../../mod/content/mod.ts";
import { startTftpServer, uploadFolder } from "../../../mod/tftp/mod.ts";

const folder = Deno.args[0];
for (const family of [4, 6]) {
  startTftpServer({
    interface: "lab0",
    family,
    resolve: ({ name }) =>
      name === "absent" ? { error: 1, message: "no such file" } : { content: fileContent(`${folder}/${name}`) },
    upload: uploadFolder({ folder, maxBytes: 1 << 30 }),
    onEvent: (event) => console.log(JSON.stringify(event)),
    ...JSON.parse(Deno.args[1]),
  });
}
console.log("ready");
