-- AppletTCP and AppletHTTP: scripts that answer in a server's place, or on the command line.
local api = ...
local ask, core, expect, wait = api.ask, api.core, api.expect, api.wait
local error, setmetatable, tonumber = error, setmetatable, tonumber

local TCP, HTTP = api.class("AppletTCP"), api.class("AppletHTTP")

local function more(deadline) return api.try("Receive", deadline and -((api.micros() - deadline) // 1000)) end

local function read(self, want, timeout)
  local data, why = api.read(self.input, want, more, timeout and api.micros() + timeout * 1000)
  if why and why ~= "closed" and why ~= "timeout" then error(why, 0) end
  return (data ~= "" or why ~= "timeout") and data or nil
end

for _, class in ipairs { TCP, HTTP } do
  for name, member in pairs(api.common) do class[name] = member end
  function class:getline() return read(self, "line") end
  function class:receive(size, timeout) return read(self, size and size >= 0 and size or "all", timeout) end
  function class:send(data) return wait("Send", data) end
end

function TCP:try_receive() return read(self, "some", 0) end

function HTTP:set_status(status, reason)
  status = tonumber(status)
  if not status or status < 100 or status > 599 then return false end
  self.response.status, self.response.reason = status, reason
  return true
end

function HTTP:add_header(name, value)
  local fields = self.response.fields
  if name == nil or value == nil then error("a header needs a name and a value", 2) end
  fields[#fields + 1] = name
  fields[#fields + 1] = value
  return true
end

function HTTP:start_response()
  local response = self.response
  if response.has_started then error("the response has already been started", 2) end
  response.has_started = true
  ask.Reply(response.status, response.reason, response.fields)
  wait("Respond")
end

local applets = {}

function applets.tcp() return setmetatable({ input = {} }, TCP) end

function applets.http()
  local line = ask.StartLine(false)
  return setmetatable({
    method = line.method, version = line.version, path = line.path, qs = line.query, length = line.length,
    headers = api.headers(ask.Fields(false)),
    input = {}, response = { status = 200, fields = {} },
  }, HTTP)
end

function core.register_service(name, mode, body)
  local new = applets[mode] or error("the mode must be `tcp` or `http`", 2)
  api.register("service", name, body, function() body(new()) end, mode)
end

function core.register_cli(path, usage, body)
  local function handler(...) body(applets.tcp(), ...) end
  api.register("command", expect(path, "table", "the path"), body, handler, usage)
end
