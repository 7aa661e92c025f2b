/** The dedicated servers, each set up for speed: no logs, and no limit that the load could reach. */
import { existsSync, rmSync } from "node:fs";
import { LINK, type PlannedHost, RACKS } from "./plan.ts";
import { type Contender, DENO, DEVICE, type Rig, TOP } from "./rig.ts";

const unpacked = (name: string, program: string): string => `${TOP}/.cache/debs/${name}/usr/sbin/${program}`;
const peer = (name: string, start: Contender["start"]): Contender => ({ name, isPeer: true, start });

/** Its memfile is written before each ACK, but not synced. */
export function kea(rig: Rig, threads: boolean): Contender {
  return peer(threads ? "Kea, threads" : "Kea", () => {
    const dir = `${rig.dir}/kea`;
    rmSync(dir, { recursive: true, force: true });
    const Dhcp4 = {
      "interfaces-config": { interfaces: [DEVICE], "dhcp-socket-type": "udp" },
      "lease-database": { type: "memfile", name: `${dir}/leases.csv`, "lfc-interval": 0 },
      "multi-threading": { "enable-multi-threading": threads, "thread-pool-size": 0, "packet-queue-size": 64 },
      "reservations-in-subnet": false,
      "valid-lifetime": 43_200,
      subnet4: [{ id: 1, subnet: LINK.subnet, pools: [{ pool: LINK.pool.join(" - ") }] }],
      loggers: [{ name: "kea-dhcp4", severity: "ERROR", output_options: [{ output: "stderr" }] }],
    };
    const config = rig.write("kea/kea.json", JSON.stringify({ Dhcp4 }));
    const env = { KEA_PIDFILE_DIR: dir, KEA_LOCKFILE_DIR: dir, KEA_DHCP_DATA_DIR: dir };
    return rig.listen([unpacked("kea-dhcp4-server", "kea-dhcp4"), "-c", config], ["udp:67"], env);
  });
}

export function atftpd(rig: Rig): Contender {
  const flags = "--daemon --no-fork --user root.root --maxthread 1000 --no-multicast --verbose=0 --logfile /dev/null";
  return peer("atftpd", () => rig.listen([unpacked("atftpd", "atftpd"), ...flags.split(" "), rig.files], ["udp:69"]));
}

export function tftpdHpa(rig: Rig): Contender {
  const argv = [unpacked("tftpd-hpa", "in.tftpd"), "--foreground", "--user", "root", "--secure", rig.files];
  return peer("tftpd-hpa", () => rig.listen(argv, ["udp:69"]));
}

/** TFTP, and with `hosts` DHCP too, which sends them to `loader.efi`. */
export function dnsmasq(rig: Rig, hosts: readonly PlannedHost[] = []): Contender {
  const dhcp = [
    `dhcp-range=${RACKS.relays[0]},static,${RACKS.mask},12h`,
    `dhcp-leasefile=${rig.dir}/dnsmasq.leases`,
    ...["dhcp-lease-max=100000", "dhcp-authoritative", "dhcp-boot=loader.efi", "dhcp-no-override", "no-ping"],
    ...hosts.map(({ name, mac, ip }) => `dhcp-host=${mac},${ip},${name}`),
  ];
  const config = [
    ...["port=0", "user=root", "pid-file", "log-facility=-", "quiet-dhcp", "quiet-tftp", `interface=${DEVICE}`],
    ...["enable-tftp", `tftp-root=${rig.files}`, "tftp-max=4096"],
    ...hosts.length ? dhcp : [],
  ];
  return peer("dnsmasq", () => {
    rig.write("dnsmasq.leases", "");
    const file = rig.write("dnsmasq.conf", `${config.join("\n")}\n`);
    return rig.listen(["dnsmasq", "--keep-in-foreground", `--conf-file=${file}`], ["udp:69"]);
  });
}

/** One worker. It serves the boot files at /static/, and the file `script` for every /boot/ path. */
export function nginx(rig: Rig, sendfile: boolean): Contender {
  return peer(`nginx, sendfile ${sendfile ? "on" : "off"}`, () => {
    const tls = `listen 443 ssl backlog=4096;
      ssl_certificate keys/server.pem; ssl_certificate_key keys/server.key;
      ssl_protocols TLSv1.2 TLSv1.3; ssl_prefer_server_ciphers on;
      ssl_conf_command Ciphersuites TLS_AES_128_GCM_SHA256;`;
    const scratch = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((name) => `${name}_temp_path scratch;`);
    const config = `daemon off; user root; pid nginx.pid; worker_processes 1;
      events { worker_connections 4096; multi_accept on; }
      http {
        access_log off; ${scratch.join(" ")}
        sendfile ${sendfile ? "on" : "off"}; tcp_nopush on; output_buffers 2 512k;
        open_file_cache max=100; keepalive_requests 10000000; send_timeout 600s;
        server {
          listen 80 backlog=4096; ${existsSync(`${rig.dir}/keys`) ? tls : ""}
          location /static/ { alias ${rig.files}/; }
          location ~ ^/boot/ { alias ${rig.files}/script; }
        }
      }`;
    const argv = [unpacked("nginx", "nginx"), "-e", "stderr", "-p", rig.dir, "-c", rig.write("nginx.conf", config)];
    return rig.listen(argv, ["tcp:80"]);
  });
}

/** The upper limit for any server built on `node:http`. It serves the file `script`. */
export function bareHttp(rig: Rig): Contender {
  return peer(
    "node:http alone",
    () => rig.listen([...DENO, `${TOP}/bench/bare_http.ts`, `${rig.files}/script`], ["tcp:80"]),
  );
}

export function together(...parts: Contender[]): Contender {
  return peer(parts.map(({ name }) => name).join(" with "), async () => {
    await using servers = new AsyncDisposableStack();
    for (const part of parts) servers.use(await part.start());
    return servers.move();
  });
}
