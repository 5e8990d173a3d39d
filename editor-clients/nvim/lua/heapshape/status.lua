-- What the server has proved of each buffer.
local quickfix = require("heapshape.quickfix")
local server = require("heapshape.server")

local M = { EVENT = "HeapshapeStatus" }

---@class heapshape.Status
---@field uri string
---@field state "analysing"|"done"
---@field proved integer
---@field faulty integer
---@field unknown { name: string, reason: string, location: lsp.Location? }[]

---@param status heapshape.Status
function M.record(status)
  local buffer = vim.uri_to_bufnr(status.uri)
  if vim.api.nvim_buf_is_loaded(buffer) then
    vim.b[buffer].heapshape_status = status
    vim.api.nvim_exec_autocmds("User", { pattern = M.EVENT, data = { buffer = buffer, state = status.state } })
    vim.cmd("redrawstatus!")
  end
end

--- For a status line: `analysing`, or `1 faulty, 2 proved`; empty where no server is attached.
---@param buffer? integer
---@return string
function M.summary(buffer)
  buffer = buffer or 0
  local status = vim.b[buffer].heapshape_status ---@type heapshape.Status?
  if not status or #vim.lsp.get_clients({ name = server.NAME, bufnr = buffer }) == 0 then
    return ""
  elseif status.state == "analysing" then
    return status.state
  end
  local parts = {}
  for _, part in ipairs({ { status.faulty, "faulty" }, { status.proved, "proved" }, { #status.unknown, "unknown" } }) do
    if part[1] > 0 then
      table.insert(parts, table.concat(part, " "))
    end
  end
  return #parts > 0 and table.concat(parts, ", ") or "nothing analysed"
end

--- Prints the summary, and lists the unknown functions with their reasons.
function M.list_unknown()
  local client = server.client()
  if not client then
    return
  end
  local status = vim.b.heapshape_status ---@type heapshape.Status?
  local summary = status and M.summary() or "analysing"
  local places = {}
  for _, unknown in ipairs(status and status.unknown or {}) do
    if type(unknown.location) == "table" then
      table.insert(places, { location = unknown.location, message = unknown.name .. ": " .. unknown.reason })
    end
  end
  if #places > 0 then
    quickfix.open("heapshape: unknown functions", places, client)
  end
  server.tell(summary)
end

return M
