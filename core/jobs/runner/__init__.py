"""The block runner, which any tool on airborne surveys drives with a task and a merge.

`opening` gives a `Runner`. The tool measures what the whole job shares in `Runner.prepare`, has its
task run on each `Block`, and merges what the tasks leave.
"""
