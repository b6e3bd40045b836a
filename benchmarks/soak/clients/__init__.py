"""The clients, each run as a process: `python -m benchmarks.soak.clients NAME FOLDER PORTS`.

They use nothing of the bridge's. Each takes a value for live by the rule that the docs give it.
Commands come on the input, and what they see goes to the output, as lines of JSON.
"""
