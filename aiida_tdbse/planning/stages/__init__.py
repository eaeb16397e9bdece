"""What the plugin knows of each stage.

Start at `table.STAGES`, where each stage is declared once. `kinds` says what a declaration holds.
"""
