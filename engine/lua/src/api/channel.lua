-- Channel and HTTPMessage: the data of one direction. They hold no state.
local api = ...
local ask, wait = api.ask, api.wait
local error, setmetatable, find, sub = error, setmetatable, string.find, string.sub

local Channel, Message = {}, {}

-- Where `offset` lies in the input, and how much of `length` is behind it.
local function span(self, offset, length)
  local buffer = ask.Buffer(self.side)
  offset = offset or 0
  if offset < 0 then offset = offset + buffer.input end
  if offset < 0 then offset = 0 end
  if offset > buffer.input then error("the offset is out of range", 0) end
  if length and length < -1 then error("the length is out of range", 0) end
  local rest = buffer.input - offset
  return offset, (length and length >= 0 and length < rest) and length or rest, buffer
end

local function more(self, buffer)
  return buffer.may_recv and not buffer.is_full and api.can_wait() and wait("More", self.side)
end

local function peek(self, offset, length, is_line)
  while true do
    local start, count, buffer = span(self, offset, length)
    local data = ask.Data(self.side, start, count)
    local line_end = is_line and find(data, "\n", 1, true)
    if line_end then return sub(data, 1, line_end) end
    if not length or count == length or not more(self, buffer) then
      return (buffer.input > 0 or buffer.may_recv) and data or nil
    end
  end
end

local function splice(self, text, offset, length)
  local start, count = span(self, offset, length)
  return ask.Splice(self.side, start, count, text)
end

for _, class in ipairs { Channel, Message } do
  function class:is_resp() return self.side end
  function class:input() return ask.Buffer(self.side).input end
  function class:output() return ask.Buffer(self.side).output end
  function class:is_full() return ask.Buffer(self.side).is_full end
  function class:may_recv() return ask.Buffer(self.side).may_recv end

  function class:set(text, offset, length) return splice(self, text, offset, length) end
  function class:insert(text, offset) return splice(self, text, offset, 0) end
  function class:prepend(text) return splice(self, text, 0, 0) end
  function class:append(text) return splice(self, text, self:input(), 0) end

  function class:remove(offset, length)
    local start, count = span(self, offset, length)
    ask.Splice(self.side, start, count, "")
    return count
  end

  function class:forward(length)
    while true do
      local _, count, buffer = span(self, 0, length)
      if count >= length or not more(self, buffer) then
        ask.Forward(self.side, count)
        return count
      end
    end
  end

  function class:send(text)
    if self.side and ask.Buffer(true).is_direct then return wait("Send", text) end
    local count = splice(self, text, 0, 0)
    if count > 0 then ask.Forward(self.side, count) end
    return count
  end
end

function Channel:data(offset, length) return peek(self, offset, length) end
function Channel:line(offset, length) return peek(self, offset, length, true) end
function Channel:dup() return peek(self) end
Channel.get_in_len, Channel.get_out_len = Channel.input, Channel.output

local function taken(self, data)
  if data then self:remove(0, #data) end
  return data
end

function Channel:get() return taken(self, peek(self)) end
function Channel:getline() return taken(self, peek(self, 0, -1, true)) end

Message.body = Channel.data
function Message:eom() return not self:may_recv() end
function Message:set_eom() ask.SetEnd(self.side, true) end
function Message:unset_eom() ask.SetEnd(self.side, false) end
function Message:get_headers() return api.headers(ask.Fields(self.side)) end
function Message:add_header(name, value) ask.AddField(self.side, name, value) end
function Message:set_header(name, value) ask.SetField(self.side, name, value) end
function Message:del_header(name) ask.DeleteField(self.side, name) end
function Message:rep_header(name, regex, text) ask.ReplaceField(self.side, name, regex, text) end
function Message:rep_value(name, regex, text) ask.ReplaceField(self.side, name, regex, text, true) end

function Message:get_stline()
  local line = ask.StartLine(self.side)
  if self.side then return { version = line.version, code = line.code, reason = line.reason } end
  return { method = line.method, uri = line.uri, version = line.version }
end

function Message:set_body_len(length)
  if length == "chunked" then length = nil end
  return ask.SetBodyLength(self.side, length)
end

function Message:set_status(status, reason)
  if not self.side then error("this message is the request", 2) end
  return ask.SetStatus(status, reason)
end

for _, part in ipairs { "method", "path", "query", "uri" } do
  Message["set_" .. part] = function(self, text)
    if self.side then error("this message is the response", 2) end
    return ask.SetTarget(part, text)
  end
end

-- The metatables, by side.
api.channels, api.messages = {}, {}
for _, side in ipairs { false, true } do
  local function of(class) return setmetatable({ side = side }, { __index = class }) end
  api.channels[side] = api.bound_class("Channel", of(Channel))
  api.messages[side] = api.bound_class("HTTPMessage", of(Message), { channel = api.channels[side] })
end
