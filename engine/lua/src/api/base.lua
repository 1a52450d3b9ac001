-- What the other files share: asking, waiting, classes and the table of handlers.
--
-- Scripts can replace any global, so each file keeps what it needs in locals.
local api = ...
local error, load, select, setmetatable, type = error, load, select, setmetatable, type
local create, isyieldable, running = coroutine.create, coroutine.isyieldable, coroutine.running
local close, resume, status, yield = coroutine.close, coroutine.resume, coroutine.status, coroutine.yield
local collectgarbage, concat, find, sub = collectgarbage, table.concat, string.find, string.sub
local may_wait, signal, waits = api.may_wait, api.signal, api.waits

-- The most bytes of one read from a socket or a client.
local MAX_READ = 64 << 20

-- `ask.Name(...)` raises the error that `api.ops.Name(...)` returns.
local ask = {}
for name, op in pairs(api.ops) do
  ask[name] = function(...)
    local value, why = op(...)
    if why then error(why, 0) end
    return value
  end
end
api.ask = ask

function api.can_wait()
  return may_wait() and isyieldable()
end

-- Returns the outcome, or nil and what went wrong.
function api.try(kind, ...)
  if not api.can_wait() then
    error("only actions, services and tasks can wait, and not in a library's callback", 0)
  end
  return yield(signal, waits[kind], ...)
end

function api.wait(kind, ...)
  local value, why = api.try(kind, ...)
  if why then error(why, 0) end
  return value
end

-- Ends the call with this result.
function api.finish(value)
  yield(signal, waits.End, value)
end

-- A script's own coroutines pass waits on to the one that resumed them.
local parents = setmetatable({}, { __mode = "k" })

local function relay(thread, ok, ...)
  if ok and ... == signal then return relay(thread, resume(thread, yield(...))) end
  parents[thread] = nil
  return ok, ...
end

local function relaying_resume(thread, ...)
  if status(thread) ~= "suspended" then return resume(thread, ...) end
  if parents[thread] then return false, "cannot resume a coroutine that waits" end
  parents[thread] = running()
  return relay(thread, resume(thread, ...))
end
coroutine.resume = relaying_resume

local function unwrap(thread, ok, ...)
  if ok then return ... end
  if status(thread) == "dead" then close(thread) end
  error((...), 0)
end

function coroutine.wrap(body)
  local thread = create(body)
  return function(...) return unwrap(thread, relaying_resume(thread, ...)) end
end

-- A table that belongs to the running call.
local own = setmetatable({}, { __mode = "k" })
function api.own()
  local thread = running()
  while parents[thread] do thread = parents[thread] end
  own[thread] = own[thread] or {}
  return own[thread]
end

-- The time that `wake_time` has set, once.
function api.take_wake_time()
  local notes = api.own()
  local time = notes.wake_time
  notes.wake_time = nil
  return time
end

-- A table of methods that is its own metatable.
function api.class(name)
  local class = { __name = name }
  class.__index = class
  return class
end

-- The metatable of objects that stand for one stream. Operations reach only the stream that is running,
-- so in any other such an object fails. `parts` has the metatables of those of its members that do too.
local stream = api.stream
function api.bound_class(name, members, parts)
  return {
    __name = name,
    __index = function(object, key)
      if object[1] ~= stream[1] then error("this " .. name .. " belongs to another request or task", 2) end
      local part = parts and parts[key]
      if part then return setmetatable({ stream[1] }, part) end
      return members[key]
    end,
  }
end

-- An object of such a class, for the running stream.
function api.bind(class) return setmetatable({ stream[1] }, class) end

-- A new table with the members of all these.
function api.merge(...)
  local all = {}
  for _, members in pairs { ... } do
    for name, member in pairs(members) do all[name] = member end
  end
  return all
end

function api.expect(value, kind, what)
  if type(value) ~= kind then error(what .. " must be a " .. kind .. ", not " .. type(value), 0) end
  return value
end

-- Takes a number of bytes, a "line", "some" or "all" from `reader`, which `more` refills. Returns what
-- there is, and the reason if that is less.
function api.read(reader, want, more, ...)
  local parts, size = {}, 0
  while true do
    local data, at, last = reader.data or "", reader.at or 1, nil
    if want == "line" then
      last = find(data, "\n", at, true)
    elseif want == "some" then
      last = at <= #data and #data
    elseif want ~= "all" and #data - at + 1 >= want - size then
      last = at + want - size - 1
    end
    parts[#parts + 1] = sub(data, at, last or -1)
    if last then
      reader.at = last + 1
      return concat(parts)
    end
    size, reader.data, reader.at = size + #parts[#parts], "", 1
    if size > MAX_READ then error("one read may take at most 64 MiB", 0) end
    local piece, why = more(...)
    if not piece then return concat(parts), why or "closed" end
    reader.data = piece
  end
end

-- From names and values in turn to a table of names, each with its values from index 0.
function api.headers(fields)
  local headers, counts = {}, {}
  for index = 1, #fields, 2 do
    local name = fields[index]
    local count = counts[name] or 0
    if count == 0 then headers[name] = {} end
    headers[name][count], counts[name] = fields[index + 1], count + 1
  end
  return headers
end

-- The other way. Values may start at index 0 or 1, and one may stand alone.
local pairs = pairs
function api.fields(headers)
  local fields = {}
  for name, values in pairs(api.expect(headers or {}, "table", "`headers`")) do
    if type(values) ~= "table" then values = { values } end
    for index = values[0] and 0 or 1, #values do
      fields[#fields + 1] = name
      fields[#fields + 1] = values[index]
    end
  end
  return fields
end

-- In the order of the crate's `handler` module.
local handlers, origins = {}, { "a file", "a task" }
api.handlers, api.origins, api.phase = handlers, origins, "body"

handlers[1] = function(name, text, ...)
  origins[1] = name
  local body, why = api.compile(text, name)
  if not body then error(why, 0) end
  body(...)
end
handlers[2] = function(run) run() end
handlers[3] = function(phase) api.phase = phase end
handlers[4] = function() collectgarbage() end

function api.compile(text, name, ...)
  if sub(text, 1, 3) == "\xEF\xBB\xBF" then text = sub(text, 4) end
  if sub(text, 1, 1) == "#" then text = "--" .. text end
  if select("#", ...) > 0 then return load(text, "@" .. name, "t", ...) end
  return load(text, "@" .. name, "t")
end

-- Has the host call `handler` for the keyword that `body` implements.
function api.register(kind, name, body, handler, ...)
  local origin = api.origin(api.expect(body, "function", "the last argument"))
  local number = ask.Register(kind, name, ...)
  handlers[number], origins[number] = handler, origin
end
