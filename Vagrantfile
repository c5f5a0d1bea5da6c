# A Linux machine with edgebed set up. docs/guides/install.md has the commands, and says what was tested.

require "open-uri"

CORES = Integer(ENV.fetch("EDGEBED_CORES", "2"))
MEMORY_MB = Integer(ENV.fetch("EDGEBED_MEMORY_MB", "4096"))
ARM = RbConfig::CONFIG["host_cpu"].match?(/arm64|aarch64/)
FIRMWARE = ENV.fetch("EDGEBED_FIRMWARE", ARM ? "/usr/share/AAVMF/AAVMF_CODE.fd" : "/usr/share/ovmf/OVMF.fd")

OWN_BOX = ENV["EDGEBED_BOX"]
UBUNTU = "https://cloud-images.ubuntu.com/releases/22.04/release"
UBUNTU_BOX = "ubuntu-22.04-server-cloudimg-amd64-vagrant.box"
DEBIAN_BOX = File.join(__dir__, ".vagrant", "debian-12.box") # scripts/make-box.sh builds it
UBUNTU_NAME = "edgebed-ubuntu-22.04"
DEBIAN_NAME = "edgebed-debian-12"
BOXES = File.join(ENV.fetch("VAGRANT_HOME", File.join(Dir.home, ".vagrant.d")), "boxes")
INSTALL_NEWER_KERNEL = <<~SHELL
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq -o DPkg::Lock::Timeout=300 linux-generic-hwe-22.04
SHELL

def has_box?(name)
  Dir.glob("#{name}/*/**/metadata.json", base: BOXES).any?
end

# Vagrant reads this file before it chooses a provider, so the file has to work that out for itself.
def provider
  state = ENV.fetch("VAGRANT_DOTFILE_PATH", File.join(__dir__, ".vagrant"))
  existing = Dir.glob("*/id", base: File.join(state, "machines", "default")).first
  return File.dirname(existing) if existing

  ARGV.join(" ")[/--provider[ =](\w+)/, 1] || ENV["VAGRANT_DEFAULT_PROVIDER"]
end

# Whoever has built the box means to use it.
ENV["VAGRANT_DEFAULT_PROVIDER"] ||= "libvirt" if File.exist?(DEBIAN_BOX)
if ARGV.include?("up") && provider == "libvirt" && !OWN_BOX && !File.exist?(DEBIAN_BOX) && !has_box?(DEBIAN_NAME)
  abort "libvirt's box is not built yet. Run: bash scripts/make-box.sh"
end

# Only the first `vagrant up` with VirtualBox downloads the box, so every other command works offline.
def ubuntu_checksum
  return if !ARGV.include?("up") || provider == "libvirt" || has_box?(UBUNTU_NAME)
  abort "Ubuntu publishes no box for arm64. Set EDGEBED_BOX, or see docs/guides/install.md." if ARM

  URI.open("#{UBUNTU}/SHA256SUMS", &:read)[/^(\h{64}) [ *]#{Regexp.escape(UBUNTU_BOX)}$/, 1] or
    abort "#{UBUNTU}/SHA256SUMS does not list #{UBUNTU_BOX}. Set EDGEBED_BOX to another box."
end

Vagrant.require_version(ARM ? ">= 2.4.0" : ">= 2.2.19")

Vagrant.configure("2") do |config|
  config.vm.box_check_update = false
  config.vm.synced_folder ".", "/vagrant"
  config.vm.box = OWN_BOX || UBUNTU_NAME
  config.vm.box_url = OWN_BOX ? ENV["EDGEBED_BOX_URL"] : "#{UBUNTU}/#{UBUNTU_BOX}"
  if (checksum = OWN_BOX ? ENV["EDGEBED_BOX_SHA256"] : ubuntu_checksum)
    config.vm.box_download_checksum_type = "sha256"
    config.vm.box_download_checksum = checksum
  end

  config.vm.provider "virtualbox" do |machine, override|
    machine.cpus = CORES
    machine.memory = MEMORY_MB
    # Ubuntu's box starts Linux 5.15, and the virtual clock needs 6.1. This runs after the set-up below.
    override.vm.provision "kernel", type: "shell", inline: INSTALL_NEWER_KERNEL, reboot: true unless OWN_BOX
  end

  config.vm.provider "libvirt" do |machine, override|
    unless OWN_BOX
      override.vm.box = DEBIAN_NAME
      override.vm.box_url = "file://#{DEBIAN_BOX}"
      machine.loader = FIRMWARE # the box boots by UEFI
    end
    machine.cpus = CORES
    machine.memory = MEMORY_MB
    machine.machine_virtual_size = 20 # GB

    # Without an NFS server the default is rsync, which would never bring the results back.
    override.vm.synced_folder ".", "/vagrant", type: "virtiofs"
    machine.memorybacking :source, type: "memfd"
    machine.memorybacking :access, mode: "shared"

    if ARM
      machine.machine_arch = "aarch64"
      machine.machine_type = "virt"
      machine.cpu_mode = "host-passthrough"
      machine.loader = FIRMWARE
      machine.nvram = "/var/lib/libvirt/qemu/nvram/edgebed.fd"
      machine.features = ["acpi"]
      machine.graphics_type = "none"
      machine.video_type = "virtio"
      machine.inputs = []
    end
  end

  config.vm.provision "shell", path: "scripts/vagrant.sh", args: ["/vagrant", "vagrant"]
end
