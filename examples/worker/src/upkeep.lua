-- Moves due jobs to the active list and deletes finished ones, a bounded number at a time.
-- KEYS: scheduled set, active list, done set, data hash, prefix of the metadata keys
-- ARGV: the time in seconds, what was added to each due time, the most jobs to handle
local now, offset, most = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
local handled = 0

-- apalis schedules a job that it retries by itself, and so without the offset.
for _, from in ipairs({ 0, offset }) do
  local due = redis.call("zrangebyscore", KEYS[1], from, from + now, "limit", 0, most)
  if #due > 0 then
    redis.call("rpush", KEYS[2], unpack(due))
    redis.call("zrem", KEYS[1], unpack(due))
  end
  handled = math.max(handled, #due)
end

local done = redis.call("spop", KEYS[3], most)
for _, id in ipairs(done) do
  redis.call("hdel", KEYS[4], id)
  redis.call("del", KEYS[5] .. ":" .. id)
end
return math.max(handled, #done)
