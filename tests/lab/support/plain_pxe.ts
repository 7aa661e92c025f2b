// Every free BIOS network ROM is an iPXE. To stand in for a vendor's, the bridge renumbers the two DHCP options that
// give iPXE away (77 and 175) until the machine has asked for a file by TFTP. What it then loads speaks for itself.

const FIRST_OPTION = 8 + 240; // from the start of the UDP header

export async function hideIpxe(lab, mac) {
  const rules = [];
  for (let byte = FIRST_OPTION; byte < FIRST_OPTION + 128; byte++) {
    const at = byte * 8;
    rules.push(`@th,${at},48 0x4d0469505845 @th,${at},48 set 0xe00400000000`); // 77, "iPXE"
    rules.push(`@th,${at},8 0xaf @th,${at + 16},16 0xb105 @th,${at},8 set 0xe1`); // 175, which opens with the bus ID
  }
  const table = `bridge plain_${mac.replace(/\W/g, "")}`;
  const ruleset = `
    table ${table}
    delete table ${table}
    table ${table} {
      set loaded { type ether_addr; flags dynamic; }
      chain hide {
        ${rules.join("\n")}
        @th,48,16 set 0 comment "no UDP checksum"
      }
      chain arriving {
        type filter hook prerouting priority -300;
        ether saddr ${mac} udp dport 69 add @loaded { ether saddr }
        ether saddr ${mac} ether saddr != @loaded udp dport { 67, 4011 } jump hide
      }
    }
  `;
  await lab.run(["nft", "-f", lab.write("plain_pxe.nft", ruleset)]);
}
