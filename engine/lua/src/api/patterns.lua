-- Map, Patref and Regex. As the last file, it also hides the libraries that scripts are not to have.
local api = ...
local ask, core, ops = api.ask, api.core, api.ops
local error, pairs, rawget, rawset, setmetatable = error, pairs, rawget, rawset, setmetatable

local Map = api.class("Map")
_G.Map = Map

local METHODS = { "int", "ip", "str", "beg", "sub", "dir", "dom", "end", "reg" }
for number, name in ipairs(METHODS) do Map[name], Map["_" .. name] = number, number end

function Map.new(name, method)
  return setmetatable({ map = ask.NewMap(name, METHODS[method] or error("unknown method", 2)) }, Map)
end

function Map:lookup(key) return ask.LookUp(self.map, key) end
function Map:slookup(key) return ask.LookUp(self.map, key) or "" end

-- A load must not change a table that the running configuration still uses, for it may yet fail.
local function is_deferred(name)
  return api.phase and (ask.Patterns(name) or {}).is_inherited
end

local function edit(name, how, key, value)
  if is_deferred(name) then
    api.defer(edit, name, how == "add" and "ensure" or how, key, value)
    return true
  end
  return ops.EditPattern(name, how, key, value)
end

local function replace(name, entries)
  if is_deferred(name) then
    api.defer(replace, name, entries)
    return true
  end
  local _, why
  if api.can_wait() then
    _, why = api.try("ReplacePatterns", name, entries)
  else
    _, why = ops.ReplacePatterns(name, entries)
  end
  return not why or nil, why
end

local function checked(_, why)
  if why then error(why, 0) end
end

function core.add_acl(name, key) checked(edit(name, "ensure", key)) end
function core.del_acl(name, key) checked(edit(name, "del", key)) end
core.del_map = core.del_acl

function core.set_map(name, key, value)
  checked(edit(name, "ensure", key, value))
  checked(edit(name, "set", key, value))
end

-- Its keys are the table's, so its own state lies under keys that are no strings.
local Patref, NAME, DRAFT = { __name = "Patref" }, {}, {}

function core.get_patref(name)
  if not ask.Patterns(name) then error("there is no map or ACL file `" .. name .. "`", 2) end
  return setmetatable({ [NAME] = name }, Patref)
end

function Patref:get_name() return self[NAME] end
function Patref:is_map() return ask.Patterns(self[NAME]).is_map end
function Patref:prepare() rawset(self, DRAFT, {}) end
function Patref:giveup() rawset(self, DRAFT, nil) end
function Patref:purge() return replace(self[NAME], {}) end

function Patref:commit()
  local draft = rawget(self, DRAFT)
  if not draft then return nil, "nothing has been prepared" end
  self:giveup()
  return replace(self[NAME], draft)
end

function Patref:add(key, value)
  local draft = rawget(self, DRAFT)
  if draft then
    draft[#draft + 1] = key
    draft[#draft + 1] = value or ""
    return true
  end
  local _, why = edit(self[NAME], "add", key, value)
  return not why or nil, why
end

function Patref:add_bulk(entries)
  local is_map = self:is_map()
  for key, value in pairs(entries) do
    local _, why = self:add(is_map and key or value, is_map and value or nil)
    if why then return nil, why end
  end
  return true
end

-- Gives a key's entries this value, or without one deletes them. Says whether there were any.
local function change(self, key, value)
  local draft, kept, was_there = rawget(self, DRAFT), {}, false
  if not draft then return edit(self[NAME], value and "set" or "del", key, value) end
  for index = 1, #draft, 2 do
    local is_it = draft[index] == key
    was_there = was_there or is_it
    if value or not is_it then
      kept[#kept + 1] = draft[index]
      kept[#kept + 1] = is_it and value or draft[index + 1]
    end
  end
  rawset(self, DRAFT, kept)
  return was_there
end

function Patref:del(key) return change(self, key) or false end

function Patref:set(key, value, creates)
  if value == nil then error("`set` needs a value", 2) end
  local was_there, why = change(self, key, value)
  if was_there or why then return was_there or nil, why end
  if creates then return self:add(key, value) end
  return nil, "there is no such key"
end

local EVENTS = {
  PAT_REF = true, PAT_REF_ADD = true, PAT_REF_DEL = true, PAT_REF_SET = true,
  PAT_REF_CLEAR = true, PAT_REF_COMMIT = true,
}

function Patref:event_sub(kinds, body)
  return api.subscribe(kinds, EVENTS, body, function(mailbox) ask.WatchPatterns(mailbox, self[NAME]) end)
end

function Patref.__index(self, key)
  return Patref[key] or ask.ListPatterns(self[NAME], key)[2]
end

function Patref.__pairs(self)
  local entries, index = ask.ListPatterns(self[NAME]), -1
  return function()
    index = index + 2
    return entries[index], entries[index + 1]
  end
end

local Regex = api.class("Regex")
_G.Regex = Regex

function Regex.new(pattern, heeds_case)
  local regex, why = ops.NewRegex(pattern, heeds_case)
  if not regex then return false, why end
  return true, setmetatable({ regex = regex }, Regex)
end

function Regex:exec(text) return ask.Match(self.regex, text) ~= nil end

function Regex:match(text)
  local groups = ask.Match(self.regex, text)
  return groups ~= nil, groups or {}
end

for _, name in ipairs { "table", "string", "math", "utf8" } do
  if not api.libraries[name] then
    _G[name] = nil
    if package then package.loaded[name] = nil end
  end
end
