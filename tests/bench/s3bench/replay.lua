-- Makes wrk send requests that were signed beforehand. The arguments are: a file of heads,
-- a file with their body, the first head to send, how many requests at most, for how many seconds,
-- the number of connections, and "drain" or "cut" for those in flight at the end.

local ffi = require("ffi")
ffi.cdef([[
  struct timespec { long seconds, nanoseconds; };
  int clock_gettime(int clock, struct timespec *time);
  int getpid(void);
  int kill(int pid, int signal);
]])
local CLOCK_MONOTONIC, SIGINT = 1, 2

local heads, has_body, body = {}, {}, ""
local first, limit, seconds, drain, busy
local sent, deadline, closing = -1, nil, false
local time = ffi.new("struct timespec")

local function now()
  ffi.C.clock_gettime(CLOCK_MONOTONIC, time)
  return tonumber(time.seconds) + tonumber(time.nanoseconds) / 1e9
end

local function contents(path)
  local file = assert(io.open(path, "rb"))
  local all = file:read("*a")
  file:close()
  return all
end

local function nth(n)
  local index = (first + n) % #heads + 1
  return has_body[index] and heads[index] .. body or heads[index]
end

-- wrk's main thread sleeps for the whole of its duration unless it is interrupted.
local function finish()
  wrk.thread:stop()
  ffi.C.kill(ffi.C.getpid(), SIGINT)
end

function init(args)
  local all, from = contents(args[1]), 1
  while from <= #all do
    local _, to = all:find("\r\n\r\n", from, true)
    heads[#heads + 1] = all:sub(from, to)
    has_body[#heads] = heads[#heads]:find("\r\ncontent-length:", 1, true) ~= nil
    from = to + 1
  end
  body = contents(args[2])
  first, limit, seconds = tonumber(args[3]), tonumber(args[4]), tonumber(args[5])
  busy, drain = tonumber(args[6]), args[7] == "drain"
end

function request()
  sent = sent + 1
  -- wrk asks for one request to check its syntax, and never sends it.
  if sent == 0 then return nth(0) end
  deadline = deadline or now() + seconds
  if sent <= limit and now() < deadline then return nth(sent - 1) end
  if not closing then
    closing = true
    -- Replies by the deadline: each request beyond a connection's first followed one.
    io.write(string.format("in time: %d\n", sent <= limit and math.max(0, sent - 1 - busy) or 0))
  end
  if not drain then
    -- Handshakes can outlast a short run. More requests than connections means that one is done.
    if sent > busy then finish() end
    return nth(sent - 1)
  end
  busy = busy - 1
  if busy == 0 then finish() end
  -- A connection that is given nothing to send stays idle.
  return ""
end

function done(summary, latency)
  local errors = summary.errors
  io.write(string.format("%d %d %d %d %d\n", summary.requests, summary.duration,
    latency:percentile(99), errors.status,
    errors.connect + errors.read + errors.write + errors.timeout))
end
