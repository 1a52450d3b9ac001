-- Socket and HTTPClient.
local api = ...
local ask, core, try = api.ask, api.core, api.try
local error, setmetatable, tonumber, tostring, type = error, setmetatable, tonumber, tostring, type
local gsub, match, max, sub = string.gsub, string.match, math.max, string.sub

local Socket = api.class("Socket")

function core.tcp() return setmetatable({}, Socket) end

local function connect(self, address, port, is_secure)
  if self.link then return nil, "already connected" end
  local made, why = try("Connect", address, port, is_secure, self.timeout)
  if not made then return nil, why end
  self.link, self.peer, self.own, self.data = made.link, made.peer, made.own, nil
  return 1
end

function Socket:connect(address, port) return connect(self, address, port, false) end
function Socket:connect_ssl(address, port) return connect(self, address, port, true) end
function Socket:getpeername() return self.peer end
function Socket:getsockname() return self.own end
function Socket:setoption() return 1 end

function Socket:settimeout(seconds)
  seconds = seconds and (tonumber(seconds) or api.expect(seconds, "number", "the timeout"))
  if seconds and seconds < 0 then error("the timeout cannot be negative", 2) end
  self.timeout = seconds and seconds > 0 and -(-seconds * 1000 // 1) or nil
  return 1
end

function Socket:close()
  if self.link then ask.Close(self.link) end
  self.link, self.peer, self.own, self.data = nil, nil, nil, nil
  return 1
end
Socket.__close = Socket.close

function Socket:send(data, first, last)
  if type(data) == "number" then data = tostring(data) end
  local before = first and first ~= 0 and #sub(data, 1, first - 1) or 0
  local part = sub(data, first or 1, last or -1)
  if not self.link then return nil, "closed", before end
  local _, why = try("Write", self.link, self.timeout, part)
  if why then return nil, why, before end
  return before + #part
end

local function more(self)
  if self.link then return try("Read", self.link, self.timeout) end
end

function Socket:receive(pattern, prefix)
  local count = tonumber(pattern)
  local want = count and count >= 0 and max(count // 1 - #(prefix or ""), 0)
    or ({ l = "line", a = "all" })[match(pattern or "l", "^%*?(%a)")]
    or error("the pattern must be `*l`, `*a` or a number of bytes", 2)
  local data, why = api.read(self, want, more, self)
  if want == "line" then data = gsub(data, "[\r\n]", "") end
  if why and not (want == "all" and why == "closed" and data ~= "") then
    return nil, why, (prefix or "") .. data
  end
  return (prefix or "") .. data
end

local HTTPClient = api.class("HTTPClient")

function core.httpclient() return setmetatable({}, HTTPClient) end

for name, method in pairs { get = "GET", head = "HEAD", put = "PUT", post = "POST", delete = "DELETE" } do
  HTTPClient[name] = function(_, request)
    api.expect(request, "table", "the request")
    local url, fields = api.expect(request.url, "string", "`url`"), api.fields(request.headers)
    local response = api.wait("Request", method, url, fields, request.body or "", request.dst, request.timeout)
    response.headers = api.headers(response.headers)
    return response
  end
end
