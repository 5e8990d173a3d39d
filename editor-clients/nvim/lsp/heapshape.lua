---@type vim.lsp.Config
return {
  cmd = { "heapshape", "lsp" },
  filetypes = { "c" },
  root_markers = { "heapshape.toml", "compile_commands.json", "compile_flags.txt", ".git" },
  handlers = {
    ["heapshape/status"] = function(_, status)
      require("heapshape.status").record(status)
    end,
  },
  on_exit = function(code, signal)
    -- Deferred until after Neovim's own message, which would replace this one.
    vim.defer_fn(function()
      require("heapshape.server").exited(code, signal)
    end, 0)
  end,
}
