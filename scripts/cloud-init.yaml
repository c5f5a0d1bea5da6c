#cloud-config
# Sets edgebed up in a Debian or Ubuntu cloud image, from the checkout that the host shares at /mnt/edgebed.
# docs/guides/install.md has the commands for Multipass and qemu.

# qemu's shared folder. Multipass mounts its own, after this file has run.
mounts:
  - [edgebed, /mnt/edgebed, 9p, "trans=virtio,version=9p2000.L,nofail", "0", "0"]

write_files:
  - path: /usr/local/sbin/edgebed-wait-for-checkout
    permissions: "0755"
    content: |
      #!/bin/sh
      for _ in $(seq 60); do
          [ -e /mnt/edgebed/scripts/vagrant.sh ] && exit 0
          sleep 5
      done
      echo "error: the host has not shared a checkout at /mnt/edgebed within 5 minutes." >&2
      echo "Multipass on Windows first needs: multipass set local.privileged-mounts=true" >&2
      echo "Share the checkout, then run: sudo systemctl start edgebed-setup" >&2
      exit 1
  - path: /etc/systemd/system/edgebed-setup.service
    content: |
      [Unit]
      Description=Set edgebed up from the shared checkout
      Wants=network-online.target
      After=network-online.target

      [Service]
      Type=oneshot
      RemainAfterExit=yes
      StandardOutput=journal+console
      ExecStart=/usr/local/sbin/edgebed-wait-for-checkout
      ExecStart=/bin/sh -c 'bash /mnt/edgebed/scripts/vagrant.sh /mnt/edgebed "$$(id -un 1000)"'

runcmd:
  - [systemctl, daemon-reload]
  - [systemctl, start, --no-block, edgebed-setup]
