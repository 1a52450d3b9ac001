-- TXN, HTTP, Reply, Fetches and Converters, and registering what gets them.
local api = ...
local ask, bind, core, expect = api.ask, api.bind, api.core, api.expect
local error, pairs, select, setmetatable, tonumber, type = error, pairs, select, setmetatable, tonumber, type

local act = { CONTINUE = 0, STOP = 1, YIELD = 2, ERROR = 3, DONE = 4, DENY = 5, ABORT = 6, INVALID = 7 }
_G.act = act
local YIELD, ABORT, REPLIED = 2, 6, 8

-- It may be called with a dot or a colon.
function act.wake_time(...)
  api.own().wake_time = expect(select(select("#", ...), ...), "number", "the time")
end

-- A class with a method for each fetch, or each converter.
local function samples(op, is_text)
  return api.bound_class(op == "Fetch" and "Fetches" or "Converters", setmetatable({}, {
    __index = function(object, name)
      if type(name) ~= "string" or not ask.Knows(op, name) then return nil end
      local run = ask[op]
      object[name] = function(_, ...) return run(name, is_text, ...) end
      return object[name]
    end,
  }))
end

-- What a transaction and an applet have in common.
local common, samplers = {}, {
  f = samples("Fetch", false), sf = samples("Fetch", true),
  c = samples("Convert", false), sc = samples("Convert", true),
}
api.common, api.samplers = common, samplers

-- The shared state and a core's own each keep a value. Filters have the slots from 0 up.
local PRIVATE = api.thread == 0 and -1 or -2
function common:get_priv() return ask.Kept(PRIVATE) end
function common:set_priv(value) ask.Keep(PRIVATE, api.keep(value)) end
function common:get_var(name) return ask.GetVariable(name) end
function common:unset_var(name) return ask.SetVariable(name) end
function common:set_var(name, value, must_exist) return ask.SetVariable(name, value or false, must_exist) end

local HTTP = {}
for prefix, side in pairs { req_ = false, res_ = true } do
  local add, set, delete = ask.AddField, ask.SetField, ask.DeleteField
  HTTP[prefix .. "get_headers"] = function() return api.headers(ask.Fields(side)) end
  HTTP[prefix .. "add_header"] = function(_, name, value) add(side, name, value) end
  HTTP[prefix .. "set_header"] = function(_, name, value) set(side, name, value) end
  HTTP[prefix .. "del_header"] = function(_, name) delete(side, name) end
  HTTP[prefix .. "rep_header"] = function(_, name, regex, text) ask.ReplaceField(side, name, regex, text) end
  HTTP[prefix .. "rep_value"] = function(_, name, regex, text) ask.ReplaceField(side, name, regex, text, true) end
end
for _, part in ipairs { "method", "path", "query", "uri" } do
  HTTP["req_set_" .. part] = function(_, text) return ask.SetTarget(part, text) end
end
function HTTP:res_set_status(status, reason) return ask.SetStatus(status, reason) end

local Reply = api.class("Reply")

function Reply:set_status(status, reason)
  status = tonumber(status)
  if not status or status < 100 or status > 599 then return false end
  self.status, self.reason = status, reason or ask.Reason(status)
  return true
end

function Reply:add_header(name, value)
  local values = self.headers[name] or {}
  values[#values + 1], self.headers[name] = value, values
  return true
end

function Reply:del_header(name)
  self.headers[name] = nil
  return true
end

function Reply:set_body(body)
  self.body = body
  return true
end

local TXN = api.merge(common)

function TXN:log(level, text) ask.Log(level, text, true) end
function TXN:deflog(text) ask.Log(6, text, true) end
for name, level in pairs(api.levels) do
  TXN[name] = function(_, text) ask.Log(level, text, true) end
end

function TXN:set_loglevel(level) ask.Direct("level", level) end
function TXN:set_priority_class(class) ask.Direct("class", class) end
function TXN:set_priority_offset(offset) ask.Direct("offset", offset) end
function TXN:set_fc_tos(tos) ask.Mark("tos", tos) end
function TXN:set_fc_mark(mark) ask.Mark("mark", mark) end
TXN.set_tos, TXN.set_mark = TXN.set_fc_tos, TXN.set_fc_mark

function TXN:reply(parts)
  if not self.http then error("a reply needs `mode http`", 2) end
  parts = parts or {}
  local reply = { status = parts.status or 200, headers = {}, body = parts.body }
  reply.reason = parts.reason or ask.Reason(reply.status)
  local fields = api.fields(parts.headers)
  for index = 1, #fields, 2 do Reply.add_header(reply, fields[index], fields[index + 1]) end
  return setmetatable(reply, Reply)
end

function TXN:done(reply)
  if self.is_sample then api.finish() end
  if not (reply and self.http) then api.finish(ABORT) end
  ask.Reply(reply.status or 200, reply.reason, api.fields(reply.headers), reply.body or "")
  api.finish(REPLIED)
end

-- The metatables of transactions, by whether they are HTTP.
function api.transactions(members, http_parts)
  members = api.merge(TXN, members)
  local parts = api.merge(samplers, { req = api.channels[false], res = api.channels[true] })
  http_parts = api.merge(parts, { http = api.bound_class("HTTP", HTTP) }, http_parts)
  return { [false] = api.bound_class("TXN", members, parts), [true] = api.bound_class("TXN", members, http_parts) }
end

local of_actions, of_fetches = api.transactions(), api.transactions { is_sample = true }

function core.register_action(name, places, body, count)
  local function handler(is_http, ...)
    local code = body(bind(of_actions[is_http]), ...)
    while code == YIELD do
      api.wait("Retry", api.take_wake_time())
      code = body(bind(of_actions[is_http]), ...)
    end
    return code
  end
  for _, place in pairs(expect(places, "table", "the list of rule sets")) do
    api.register("action", name, body, handler, place, count or 0)
  end
end

-- As in HAProxy, a result that is neither a string nor a number counts as a boolean.
local function sample(...)
  if select("#", ...) == 0 then return end
  local value = select(-1, ...)
  return (type(value) == "string" or type(value) == "number") and value or value == true
end

function core.register_fetches(name, body)
  api.register("fetch", name, body, function(is_http, ...)
    return sample(body(bind(of_fetches[is_http]), ...))
  end)
end

function core.register_converters(name, body)
  api.register("converter", name, body, function(...) return sample(body(...)) end)
end
