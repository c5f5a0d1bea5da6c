"""The emulation: Mininet, Open vSwitch, the controller and the daemons, in a sandbox of their own."""
