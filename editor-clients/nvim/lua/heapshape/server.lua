-- The running server: asking it, restarting it, and saying when it is gone.
local M = { NAME = "heapshape" }

M.INSTALL_ADVICE = "run `cargo install --locked --path server` in the heapshape repository, or set `cmd`"

local STOP_TIMEOUT_MS = 2000
local SIGTERM = 15

---@param message string
---@param level? integer
function M.tell(message, level)
  vim.notify("heapshape: " .. message, level)
end

---@return string? program nil when `cmd` is a function
function M.program()
  local cmd = vim.lsp.config[M.NAME].cmd
  return type(cmd) == "table" and cmd[1] or nil
end

--- Neovim itself only writes this to its log.
function M.warn_if_missing()
  local program = M.program()
  if program and vim.fn.executable(program) == 0 then
    vim.schedule(function()
      vim.notify_once(("heapshape: `%s` was not found; %s"):format(program, M.INSTALL_ADVICE), vim.log.levels.WARN)
    end)
  end
end

---@param code integer
---@param signal integer
function M.exited(code, signal)
  if code ~= 0 or (signal ~= 0 and signal ~= SIGTERM) then
    M.tell("the server crashed; see `:Heapshape log`, then `:Heapshape restart`", vim.log.levels.WARN)
  end
end

function M.restart()
  vim.lsp.enable(M.NAME, false)
  local function all_stopped()
    return #vim.lsp.get_clients({ name = M.NAME }) == 0
  end
  if not vim.wait(STOP_TIMEOUT_MS, all_stopped) then
    vim.lsp.stop_client(vim.lsp.get_clients({ name = M.NAME }), true)
  end
  vim.lsp.enable(M.NAME)
end

---@return vim.lsp.Client? client of the current buffer; the user is told if there is none
function M.client()
  local client = vim.lsp.get_clients({ name = M.NAME, bufnr = 0 })[1]
  if not client then
    M.tell("no server is attached to this buffer; see `:checkhealth heapshape`", vim.log.levels.WARN)
  end
  return client
end

--- Sends a request about the cursor's position.
---@param method string
---@param nothing string what to say when the server has no answer
---@param use fun(result: table, client: vim.lsp.Client)
---@param extra? table further parameters
function M.ask(method, nothing, use, extra)
  local client = M.client()
  if not client then
    return
  end
  local params = vim.tbl_extend("error", vim.lsp.util.make_position_params(0, client.offset_encoding), extra or {})
  client:request(method, params, function(failure, result)
    if failure then
      M.tell(failure.message, vim.log.levels.WARN)
    elseif result then
      use(result, client)
    else
      M.tell(nothing)
    end
  end, 0)
end

return M
