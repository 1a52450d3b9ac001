-- Proxy, Server, Listener, StickTable and CertCache. Objects hold names, and look the rest up each time.
local api = ...
local ask, core, expect = api.ask, api.core, api.expect
local error, ipairs, pairs, setmetatable, tostring, type = error, ipairs, pairs, setmetatable, tostring, type
local find, gsub = string.find, string.gsub

-- Runs a command of the runtime CLI. Returns nil, or why it failed; without waiting, always nil.
local function command(words, payload)
  if api.phase then return api.defer(command, words, payload) end
  if not api.can_wait() then return ask.Command(words, payload) end
  local _, why = api.try("Command", words, payload)
  return why
end

-- A table whose keys are what `names` lists, and whose values `make` gives.
local function view(names, make)
  return setmetatable({}, {
    __index = function(_, name) return type(name) == "string" and make(name) or nil end,
    __pairs = function()
      local all, index = names(), 0
      return function()
        while all[index + 1] do
          index = index + 1
          local object = make(all[index])
          if object then return all[index], object end
        end
      end
    end,
  })
end

local Server, Listener, Table = api.class("Server"), api.class("Listener"), api.class("StickTable")
local Proxy = { __name = "Proxy" }

-- Each proxy and server has one object. Those of servers that commands have added last while a script has them.
local configured, added = {}, setmetatable({}, { __mode = "v" })

local function proxy(name, is_backend)
  local facts = ask.Proxy(name, is_backend)
  if not facts then return nil end
  local key = (is_backend and "backend " or "frontend ") .. name
  if not configured[key] or configured[key].uuid ~= facts.uuid then
    configured[key] = setmetatable({ name = name, uuid = facts.uuid, is_backend = is_backend }, Proxy)
  end
  return configured[key]
end

-- `rid` tells a server from others that have had its name.
local function server(backend, name, rid)
  local facts = ask.Server(backend, name)
  if not facts or (rid and facts.rid ~= rid) then return nil end
  local known, key = facts.is_dynamic and added or configured, backend .. "/" .. name
  local object = known[key]
  if not object or object.rid ~= facts.rid then
    object = setmetatable({ backend = backend, name = name, puid = facts.puid, rid = facts.rid }, Server)
    known[key] = object
  end
  return object
end

local function names(is_backend) return function() return ask.Proxies(is_backend) end end
core.frontends = view(names(false), function(name) return proxy(name, false) end)
core.backends = view(names(true), function(name) return proxy(name, true) end)
core.proxies = view(names(nil), function(name) return proxy(name, true) or proxy(name, false) end)
core.use_native_mailers_config = ask.TakeOverMail

local function of_proxy(self, fact)
  local facts = ask.Proxy(self.name, self.is_backend)
  return facts and facts[fact]
end

local parts = {}

function parts:servers()
  return view(function() return ask.Servers(self.name) end, function(name) return server(self.name, name) end)
end

function parts:listeners()
  local listeners = {}
  for _, name in ipairs(ask.Listeners(self.name)) do
    listeners[name] = setmetatable({ frontend = self.name, name = name }, Listener)
  end
  return listeners
end

function parts:stktable()
  return ask.TableInfo(self.name) and setmetatable({ name = self.name }, Table)
end

function Proxy.__index(self, key) return Proxy[key] or parts[key] and parts[key](self) end
function Proxy:get_name() return self.name end
function Proxy:get_uuid() return self.uuid end
function Proxy:get_cap() return of_proxy(self, "cap") end
function Proxy:get_mode() return of_proxy(self, "mode") end
function Proxy:get_mailers() return ask.Mailers(self.name) end
function Proxy:get_srv_act() return ask.Stats("backend", self.name, "", "act") or 0 end
function Proxy:get_srv_bck() return ask.Stats("backend", self.name, "", "bck") or 0 end
function Proxy:get_stats() return ask.Stats(self.is_backend and "backend" or "frontend", self.name, "") end
function Proxy:pause() command { "disable", "frontend", self.name } end
function Proxy:resume() command { "enable", "frontend", self.name } end
function Proxy:stop() command { "shutdown", "frontend", self.name } end

function Proxy:shut_bcksess()
  for _, each in pairs(self.servers) do
    if each:is_backup() then each:shut_sess() end
  end
end

function Listener:get_stats() return ask.Stats("listener", self.frontend, self.name) end

for method, fact in pairs {
  get_name = "name", get_puid = "puid", get_rid = "rid", get_addr = "address", get_weight = "weight",
  get_maxconn = "maxconn", is_backup = "is_backup", is_dynamic = "is_dynamic", is_draining = "is_draining",
} do
  Server[method] = function(self) return ask.Server(self.backend, self.name)[fact] end
end

local function path(self) return self.backend .. "/" .. self.name end

for method, words in pairs {
  set_drain = { "state", "drain" }, set_maint = { "state", "maint" }, set_ready = { "state", "ready" },
  check_force_up = { "health", "up" }, check_force_nolb = { "health", "stopping" },
  check_force_down = { "health", "down" }, agent_force_up = { "agent", "up" },
  agent_force_down = { "agent", "down" },
} do
  Server[method] = function(self) return command { "set", "server", path(self), words[1], words[2] } end
end

for method, words in pairs {
  check_enable = { "enable", "health" }, check_disable = { "disable", "health" },
  agent_enable = { "enable", "agent" }, agent_disable = { "disable", "agent" },
} do
  Server[method] = function(self) return command { words[1], words[2], path(self) } end
end

function Server:set_weight(weight) return command { "set", "weight", path(self), weight } end
function Server:set_maxconn(count) return command { "set", "maxconn", "server", path(self), count } end
function Server:shut_sess() return command { "shutdown", "sessions", "server", path(self) } end
function Server:get_stats() return ask.Stats("server", self.backend, self.name) end
function Server:get_cur_sess() return ask.Stats("server", self.backend, self.name, "scur") end
function Server:get_pend_conn() return ask.Stats("server", self.backend, self.name, "qcur") end
function Server:get_proxy() return proxy(self.backend, true) end

function Server:set_addr(address, port)
  return command { "set", "server", path(self), "addr", address, port and "port" or nil, port }
end

function Server:tracking()
  local facts = ask.Server(self.backend, self.name)
  return facts.tracked and server(facts.tracked[1], facts.tracked[2])
end

function Server:get_trackers()
  local found, trackers = ask.Trackers(self.backend, self.name), {}
  for index = 1, #found, 2 do trackers[#trackers + 1] = server(found[index], found[index + 1]) end
  return trackers
end

local EVENTS = {
  SERVER = true, SERVER_ADD = true, SERVER_DEL = true, SERVER_UP = true, SERVER_DOWN = true,
  SERVER_STATE = true, SERVER_ADMIN = true, SERVER_CHECK = true,
}

local function subscribe(subject, kinds, body)
  local function watch(mailbox) ask.WatchServers(mailbox, subject) end
  return api.subscribe(kinds, EVENTS, body, watch, function(event)
    local data = event.data
    data.reference = event.kind ~= "SERVER_DEL" and server(data.proxy_name, data.name, tostring(data.rid)) or nil
  end)
end

function core.event_sub(kinds, body) return subscribe(nil, kinds, body) end
function Server:event_sub(kinds, body) return subscribe(path(self), kinds, body) end

-- Once a server has been deleted, its methods do nothing and give nil.
for name, method in pairs(Server) do
  if type(method) == "function" then
    Server[name] = function(self, ...)
      if server(self.backend, self.name, self.rid) then return method(self, ...) end
      return nil
    end
  end
end

function Table:info() return ask.TableInfo(self.name) end
function Table:lookup(key) return ask.TableEntry(self.name, key) end

local COMPARISONS = {
  eq = function(a, b) return a == b end, ne = function(a, b) return a ~= b end,
  le = function(a, b) return a <= b end, lt = function(a, b) return a < b end,
  ge = function(a, b) return a >= b end, gt = function(a, b) return a > b end,
}

local function passes(entry, tests)
  for _, test in ipairs(tests) do
    if not (entry[test[1]] and COMPARISONS[test[2]](entry[test[1]], test[3])) then return false end
  end
  return true
end

function Table:dump(tests)
  local stored = (self:info() or error("this table has gone", 2)).data
  for _, test in ipairs(tests or {}) do
    -- An element of an array has its index within its name.
    local name = tostring(test[1])
    if not (stored[name] or stored[gsub(name, "%d+", "")]) then return nil, "the table does not store " .. name end
    if not COMPARISONS[test[2]] then return nil, "there is no operator " .. tostring(test[2]) end
  end
  local entries, position = {}, 0
  while position do
    local page = ask.TablePage(self.name, position)
    for index = 1, #page.entries, 2 do
      local entry = page.entries[index + 1]
      if passes(entry, tests or {}) then entries[page.entries[index]] = entry end
    end
    position = page.next
    if position and api.can_wait() then core.yield() end
  end
  return entries
end

_G.CertCache = {}

function CertCache.set(parts)
  local name = expect(parts.filename, "string", "`filename`")
  if not (api.phase or api.can_wait()) then error("`CertCache.set` needs to wait, and cannot here", 2) end
  local why
  for _, part in ipairs { "crt", "key", "issuer", "ocsp", "sctl" } do
    local text = parts[part]
    if text and not why then
      local file = part == "crt" and name or name .. "." .. part
      why = command({ "set", "ssl", "cert", file }, find(text, "\n$") and text or text .. "\n")
    end
  end
  why = why or command { "commit", "ssl", "cert", name }
  if why then
    command { "abort", "ssl", "cert", name }
    error(why, 2)
  end
end
