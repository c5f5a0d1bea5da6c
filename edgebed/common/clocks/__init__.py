"""The time that an emulation keeps: the machine's own, or a virtual one."""
