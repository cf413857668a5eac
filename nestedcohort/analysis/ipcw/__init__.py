"""The working models of `ipcw`, and its checks."""
