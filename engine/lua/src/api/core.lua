-- `core`: logs, time, tasks, events, and the classes Queue and Concat.
local api = ...
local ask, expect, wait = api.ask, api.expect, api.wait
local error, ipairs, pairs, setmetatable = error, ipairs, pairs, setmetatable
local concat, pack, unpack, find, sub = table.concat, table.pack, table.unpack, string.find, string.sub
local gsub, tonumber, tostring, type = string.gsub, tonumber, tostring, type

local MAX_QUEUED = 1 << 20

local core = {
  silent = -1, emerg = 0, alert = 1, crit = 2, err = 3, warning = 4, notice = 5, info = 6, debug = 7,
  thread = api.thread,
}
_G.core, api.core = core, core

api.levels = { Debug = 7, Info = 6, Warning = 4, Alert = 1 }
function core.log(level, text) ask.Log(level, text) end
for name, level in pairs(api.levels) do
  core[name] = function(text) ask.Log(level, text) end
end

function core.now()
  local micros = api.micros()
  return { sec = micros // 1000000, usec = micros % 1000000 }
end

for name, shape in pairs { http = "", imf = "^%a%a%a, ", rfc850 = "^%a+day, ", asctime = "^%a%a%a " } do
  core[name .. "_date"] = function(text) return find(text, shape) and ask.ParseDate(text) end
end

function core.tokenize(text, separators, skips_empty)
  local tokens, start = {}, 1
  local pattern = separators ~= "" and "[" .. gsub(separators, "%W", "%%%0") .. "]"
  text = expect(type(text) == "number" and tostring(text) or text, "string", "the text")
  repeat
    local at = pattern and find(text, pattern, start)
    local token = sub(text, start, at and at - 1 or -1)
    if token ~= "" or not skips_empty then tokens[#tokens + 1] = token end
    start = at and at + 1
  until not start
  return tokens
end

core.parse_addr, core.match_addr = ask.ParseNetwork, ask.MatchNetworks
core.done = api.finish

function core.get_var(name)
  return find(name, "^proc%.") and ask.GetVariable(name)
end

function core.get_info()
  return api.can_wait() and wait("Info") or ask.Info()
end

function core.msleep(time) wait("Sleep", tonumber(time) or expect(time, "number", "the time")) end
function core.sleep(time) core.msleep(time * 1000) end
function core.yield() wait("Yield") end

-- Tasks take turns in the order in which they became ready, so there is nothing to change.
function core.set_nice(nice) expect(nice, "number", "the value") end

function core.register_init(body)
  ask.Init(api.keep(expect(body, "function", "the argument")))
end

local function register_task(body, ...)
  local args = pack(...)
  expect(body, "function", "the first argument")
  ask.Task(api.keep(function() body(unpack(args, 1, args.n)) end))
end
core.register_task = register_task

-- Has `change` made once the configuration is in force, after those that came before it.
local deferred
function api.defer(change, ...)
  if not deferred then
    deferred = {}
    register_task(function()
      for _, call in ipairs(deferred) do call[1](unpack(call, 2, call.n)) end
      deferred = nil
    end)
  end
  deferred[#deferred + 1] = pack(change, ...)
end

local function bell()
  local own = api.own()
  own.bell = own.bell or api.mailbox({})
  return own.bell
end

function core.wait(time) wait("Mail", bell(), time) end

local Queue = api.class("Queue")

function core.queue()
  return setmetatable({ first = 1, last = 0, bells = setmetatable({}, { __mode = "k" }) }, Queue)
end

function Queue:size() return self.last - self.first + 1 end
function Queue:alarm() self.bells[bell()] = true end

function Queue:push(item)
  if item == nil then error("nil cannot be pushed", 2) end
  if self:size() >= MAX_QUEUED then return false end
  self.last = self.last + 1
  self[self.last] = item
  for each in pairs(self.bells) do
    self.bells[each] = nil
    api.ring(each)
  end
  return true
end

function Queue:pop()
  local item = self[self.first]
  if item ~= nil then self[self.first], self.first = nil, self.first + 1 end
  return item
end

function Queue:pop_wait()
  while self:size() == 0 do
    self:alarm()
    if self:size() == 0 then core.wait() end
  end
  return self:pop()
end

local Concat = api.class("Concat")

function core.concat() return setmetatable({}, Concat) end
function Concat:dump() return concat(self) end

function Concat:add(text)
  self[#self + 1] = type(text) == "number" and text or expect(text, "string", "the text")
end

local EventSub = api.class("EventSub")

function EventSub:unsub()
  local mailbox = self.mailbox
  self.mailbox = nil
  if mailbox then api.ring(mailbox) end
end

-- `known` has the kinds that may be named. `watch` gets the mailbox, and `complete` each event.
function api.subscribe(kinds, known, body, watch, complete)
  expect(body, "function", "the handler")
  for _, kind in ipairs(expect(kinds, "table", "the list of events")) do
    if not known[kind] then error("there is no event " .. tostring(kind) .. " here", 0) end
  end
  local subscription = setmetatable({ mailbox = api.mailbox(kinds) }, EventSub)
  local function handle(event)
    if event.missed > 0 then
      ask.Log(4, api.origin(body) .. ": the handler was too slow for " .. event.missed .. " events")
    end
    if complete then complete(event) end
    body(event.kind, event.data, subscription, event.when)
  end
  watch(subscription.mailbox)
  -- Each event has a task of its own, whose end lets the next begin, however it comes about.
  register_task(function()
    local done = api.mailbox({})
    while subscription.mailbox do
      local event = wait("Mail", subscription.mailbox)
      if subscription.mailbox and event ~= true then
        ask.Task(api.keep(function() handle(event) end), done)
        wait("Mail", done)
      end
    end
  end)
  return subscription
end
