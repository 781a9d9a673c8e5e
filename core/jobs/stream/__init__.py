"""The jobs that build a reference and compare with one."""
