"""What the process needs beside the method: compiling, locks and heartbeats."""
