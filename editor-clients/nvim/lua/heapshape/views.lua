-- The heap at the cursor, and the path to a finding.
local quickfix = require("heapshape.quickfix")
local server = require("heapshape.server")

local M = {}

local NO_PICTURE = "there is no picture of the heap here"
local BORDER_ROWS = 2

--- Neovim's own preview would be no taller than the current window, which for a quickfix list is low.
---@param lines string[]
local function open_float(lines)
  local buffer = vim.api.nvim_create_buf(false, true)
  vim.api.nvim_buf_set_lines(buffer, 0, -1, false, lines)
  vim.bo[buffer].bufhidden, vim.bo[buffer].modifiable = "wipe", false
  local row = vim.fn.win_screenpos(0)[1] + vim.fn.winline() - 1
  local above = row > vim.o.lines / 2
  local room = (above and row - 1 or vim.o.lines - row) - BORDER_ROWS
  local window = vim.api.nvim_open_win(buffer, false, {
    relative = "cursor",
    anchor = above and "SW" or "NW",
    row = above and 0 or 1,
    col = 0,
    width = vim.fn.max(vim.tbl_map(vim.api.nvim_strwidth, lines)),
    height = math.max(1, math.min(#lines, room)),
    style = "minimal",
    border = "rounded",
    title = " heap ",
  })
  vim.wo[window].wrap = false
  local opened_at = vim.fn.getcurpos()
  -- The user may enter the window to scroll it.
  vim.api.nvim_create_autocmd({ "CursorMoved", "InsertEnter", "CmdlineEnter", "WinEnter" }, {
    callback = function(event)
      local stale = event.event == "CursorMoved" and vim.deep_equal(vim.fn.getcurpos(), opened_at)
      if not stale and vim.api.nvim_get_current_win() ~= window then
        pcall(vim.api.nvim_win_close, window, true)
        return true
      end
    end,
  })
end

---@param drawing { text: string? }
local function show(drawing)
  if (drawing.text or "") == "" then
    return server.tell(NO_PICTURE)
  end
  open_float(vim.split(drawing.text, "\n"))
end

--- In the quickfix list of a path, draws the heap at that step.
function M.heap()
  local step = quickfix.place_at_cursor()
  if step then
    show(step)
  else
    server.ask("heapshape/picture", NO_PICTURE, show)
  end
end

function M.path()
  server.ask("heapshape/trace", "there is no finding on this line", function(trace, client)
    if #trace.steps == 0 then
      return server.tell("no path to this finding is known")
    end
    quickfix.open(("%s: %s"):format(trace.code, trace.message), trace.steps, client)
  end)
end

return M
