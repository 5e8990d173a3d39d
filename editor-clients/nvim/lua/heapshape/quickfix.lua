-- Quickfix lists of places that the server names.
local M = {}

---@class heapshape.Place
---@field location lsp.Location
---@field message string

--- Keeps the order of `places`, which converting them all at once would sort by line.
---@param title string
---@param places heapshape.Place[]
---@param client vim.lsp.Client
function M.open(title, places, client)
  local items = vim.tbl_map(function(place)
    local item = vim.lsp.util.locations_to_items({ place.location }, client.offset_encoding)[1]
    return vim.tbl_extend("force", item, { text = place.message, user_data = { heapshape = place } })
  end, places)
  vim.fn.setqflist({}, " ", { title = title, items = items })
  vim.cmd("botright cwindow " .. math.min(#items, 10))
end

---@return table? place the one under the cursor, if this is a list that `open` made
function M.place_at_cursor()
  local window = vim.fn.getwininfo(vim.api.nvim_get_current_win())[1]
  if window.quickfix == 1 and window.loclist == 0 then
    return vim.tbl_get(vim.fn.getqflist(), vim.fn.line("."), "user_data", "heapshape")
  end
end

return M
