#cloud-config
# Sets edgebed up in a Debian or Ubuntu cloud image, from the checkout that the host shares at /mnt/edgebed.
# docs/install.md has the commands for Multipass and qemu.

# qemu's shared folder. Multipass mounts its own, after this file has run.
mounts:
  - [edgebed, /mnt/edgebed, 9p, "trans=virtio,version=9p2000.L,nofail", "0", "0"]

write_files:
  - path: /etc/systemd/system/edgebed-setup.service
    content: |
      [Unit]
      Description=Set edgebed up from the shared checkout
      Wants=network-online.target
      After=network-online.target

      [Service]
      Type=oneshot
      RemainAfterExit=yes
      ExecStart=/bin/sh -c 'until [ -e /mnt/edgebed/scripts/vagrant.sh ]; do sleep 2; done'
      ExecStart=/bin/sh -c 'bash /mnt/edgebed/scripts/vagrant.sh /mnt/edgebed "$$(id -un 1000)"'

runcmd:
  - [systemctl, daemon-reload]
  - [systemctl, start, --no-block, edgebed-setup]
