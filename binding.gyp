{
  "targets": [
    {
      "target_name": "syscalls",
      "sources": ["lib/io/syscalls.c"],
      "cflags": ["-Wall", "-Wextra"]
    }
  ]
}
