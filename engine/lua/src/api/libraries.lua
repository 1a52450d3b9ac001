-- Lua's own libraries, as far as a proxy can offer them.
local api = ...
local ask, read_file = api.ask, api.ops.ReadFile
local error, getmetatable, ipairs, load, select, setmetatable = error, getmetatable, ipairs, load, select, setmetatable
local tonumber, type, concat, unpack = tonumber, type, table.concat, table.unpack
local find, gmatch, gsub, match, sub = string.find, string.gmatch, string.gsub, string.match, string.sub

local function refusal(why)
  return function() error(why, 2) end
end

-- Lua does not verify bytecode.
function _G.load(chunk, name, _, ...)
  return load(chunk, name, "t", ...)
end

-- Nothing could interrupt a handler of the error that an interruption has raised.
local xpcall, is_late = xpcall, api.is_late
function _G.xpcall(body, handler, ...)
  api.expect(handler, "function", "the handler")
  return xpcall(body, function(why)
    if is_late() then return why end
    return handler(why)
  end, ...)
end

-- Files are read through the host, which can repeat a load inside a chroot.
local function loadfile(path, _, ...)
  local text, why = read_file(path)
  if not text then return nil, why end
  return api.compile(text, path, ...)
end
_G.loadfile = loadfile

function _G.dofile(path)
  local body, why = loadfile(path)
  if not body then error(why, 2) end
  return body()
end

if package then
  local package = package
  package.path = package.path .. ";/usr/share/lua/5.4/?.lua;/usr/share/lua/5.4/?/init.lua"
  for _, path in ipairs(api.paths) do package.path = path .. ";" .. package.path end
  package.searchers[2] = function(name)
    local tried, stem = {}, gsub(name, "%.", "/")
    for template in gmatch(package.path, "[^;]+") do
      local path = gsub(template, "%?", function() return stem end)
      local text = read_file(path)
      if text then
        local body, why = api.compile(text, path)
        return body or error(why, 0), path
      end
      tried[#tried + 1] = "no file '" .. path .. "'"
    end
    return concat(tried, "\n\t")
  end
  package.searchers[3] = function() return "modules in C are not supported" end
end

-- A file that is opened for reading during a load.
local Copy = api.class("file")

local function read_one(file, format)
  local text, at = file.text, file.at
  local kind = type(format) == "string" and match(format, "^%*?(.)")
  if kind == "n" then
    local word, after = match(text, "^%s*([%w.+-]+)()", at)
    file.at = after or at
    return tonumber(word or "")
  elseif kind ~= "a" and at > #text then
    return nil
  end
  local last = kind == "a" and #text or kind and (find(text, "\n", at, true) or #text) or at + format - 1
  file.at = (last < #text and last or #text) + 1
  return kind == "l" and gsub(sub(text, at, last), "\n$", "") or sub(text, at, last)
end

function Copy:read(...)
  local formats, results = select("#", ...) > 0 and { ... } or { "l" }, {}
  for index, format in ipairs(formats) do results[index] = read_one(self, format) end
  return unpack(results, 1, #formats)
end

function Copy:lines(...)
  local formats = { ... }
  return function() return self:read(unpack(formats)) end
end

function Copy:seek(whence, offset)
  self.at = ({ set = 1, cur = self.at, ["end"] = #self.text + 1 })[whence or "cur"] + (offset or 0)
  return self.at - 1
end

function Copy:setvbuf() return true end

function Copy:close()
  self.is_closed = true
  return true
end
Copy.__close = Copy.close

if io then
  local open, lines, close, input, read, kind = io.open, io.lines, io.close, io.input, io.read, io.type
  local function is_copy(file) return getmetatable(file) == Copy end
  -- What `io.input` has chosen, if that is a copy.
  local chosen
  local function is_copied(path, mode)
    return api.phase and type(path) == "string" and match(mode or "r", "^rb?$")
      and not find(path, "^/dev/") and not find(path, "^/proc/")
  end
  function io.open(path, mode)
    if not is_copied(path, mode) then return open(path, mode) end
    local text, why = read_file(path)
    if not text then return nil, why, tonumber(match(why, "os error (%d+)")) end
    return setmetatable({ text = text, at = 1 }, Copy)
  end
  function io.lines(path, ...)
    if chosen and path == nil then return chosen:lines(...) end
    if not is_copied(path) then return lines(path, ...) end
    return setmetatable({ text = ask.ReadFile(path), at = 1 }, Copy):lines(...)
  end
  function io.close(...)
    if is_copy((...)) then return Copy.close(...) end
    return close(...)
  end
  function io.type(file)
    if is_copy(file) then return file.is_closed and "closed file" or "file" end
    return kind(file)
  end
  function io.input(file)
    if is_copied(file) then file = setmetatable({ text = ask.ReadFile(file), at = 1 }, Copy) end
    if file ~= nil then chosen = is_copy(file) and file or nil end
    return chosen or input(file)
  end
  function io.read(...)
    if chosen then return chosen:read(...) end
    return read(...)
  end
  if not api.may_fork then io.popen = refusal("`io.popen` needs `insecure-fork-wanted`") end
end

if os then
  os.exit = refusal("a script cannot end the process")
  os.setlocale = function(locale) return (locale == nil or locale == "C") and "C" or nil end
  if not api.may_fork then os.execute = refusal("`os.execute` needs `insecure-fork-wanted`") end
end

-- The rest of `debug` could break the state's memory, or switch its timeouts off.
if api.libraries.debug then
  debug = { traceback = api.traceback, getinfo = api.frame }
  if package then package.loaded.debug = debug end
end
