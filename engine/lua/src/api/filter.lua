-- Filters. The host names a `filter` line by a number, and calls one callback at a time.
local api = ...
local ask, bind, core, expect = api.ask, api.bind, api.core, api.expect
local setmetatable, type = setmetatable, type

local filter = { CONTINUE = 1, WAIT = 0, ERROR = -1, FLT_CFG_FL_HTX = 1, wake_time = act.wake_time }
_G.filter = filter
local WAIT, ERROR, HTX = 0, -1, 1
-- What an action returns.
local GO_ON, FAIL = 0, 3

-- The manual names the channel alone, and its example passes the filter first.
function filter.register_data_filter(first, second) ask.FilterData((second or first).side, true) end
function filter.unregister_data_filter(first, second) ask.FilterData((second or first).side, false) end

local transactions = api.transactions({}, { http_req = api.messages[false], http_res = api.messages[true] })
local subjects = {
  start_analyze = api.channels, end_analyze = api.channels, tcp_payload = api.channels,
  http_headers = api.messages, http_payload = api.messages, http_end = api.messages,
}

-- By line: the class, as the script has set it up for that line's arguments.
local classes = {}

local function configure(class, parse, line, args)
  local own = setmetatable({}, { __index = class })
  own.__index = own
  own = parse(own, args)
  if type(own) ~= "table" or not own.new then return nil end
  classes[line] = own
  return { (own.flags or 0) & HTX ~= 0, (own.http_payload or own.http_end or own.tcp_payload) ~= nil }
end

local function instance(line)
  local kept = ask.Kept(line)
  if kept == nil then
    kept = classes[line]:new() or false
    ask.Keep(line, api.keep(kept))
  end
  return kept
end

local function call(name, line, is_http, side)
  local object = instance(line)
  local callback = object and object[name]
  if not callback then return GO_ON end
  while true do
    local code = callback(object, bind(transactions[is_http]), bind(subjects[name][side]))
    local time = api.take_wake_time()
    if name == "http_payload" or name == "tcp_payload" then
      -- How much to pass on, and when to be called again.
      return { type(code) == "number" and code, time }
    elseif code ~= WAIT then
      return code == ERROR and FAIL or GO_ON
    end
    api.wait("Retry", time)
  end
end

function core.register_filter(name, class, parse)
  expect(class, "table", "the class")
  api.register("filter", name, parse, function(what, ...)
    if what == "configure" then return configure(class, parse, ...) end
    return call(what, ...)
  end)
end
