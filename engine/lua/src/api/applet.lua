-- AppletTCP and AppletHTTP: scripts that answer in a server's place, or on the command line.
local api = ...
local ask, core, expect, wait = api.ask, api.core, api.expect, api.wait
local error, tonumber = error, tonumber

local TCP, HTTP = api.merge(api.common), api.merge(api.common)

local function more(deadline) return api.try("Receive", deadline and -((api.micros() - deadline) // 1000)) end

local function read(self, want, timeout)
  local data, why = api.read(self.input, want, more, timeout and api.micros() + timeout * 1000)
  if why and why ~= "closed" and why ~= "timeout" then error(why, 0) end
  return (data ~= "" or why ~= "timeout") and data or nil
end

for _, class in ipairs { TCP, HTTP } do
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
local of_tcp, of_http = api.bound_class("AppletTCP", TCP, api.samplers), api.bound_class("AppletHTTP", HTTP, api.samplers)

function applets.tcp()
  local applet = api.bind(of_tcp)
  applet.input = {}
  return applet
end

function applets.http()
  local applet, line = api.bind(of_http), ask.StartLine(false)
  applet.method, applet.version, applet.path, applet.qs = line.method, line.version, line.path, line.query
  applet.length, applet.headers = line.length, api.headers(ask.Fields(false))
  applet.input, applet.response = {}, { status = 200, fields = {} }
  return applet
end

function core.register_service(name, mode, body)
  local new = applets[mode] or error("the mode must be `tcp` or `http`", 2)
  api.register("service", name, body, function() body(new()) end, mode)
end

function core.register_cli(path, usage, body)
  local function handler(...) body(applets.tcp(), ...) end
  api.register("command", expect(path, "table", "the path"), body, handler, usage)
end
