std = "luajit"
globals = { "init", "request", "done" }
read_globals = { "wrk" }
