% Run the statements that statements.txt separates by form feeds. An error ends only its own statement.
for statement_ = ostrsplit(fileread('statements.txt'), "\f")
    try
        eval(statement_{1});
    catch failure_
        fprintf(stderr, 'error: %s\n', failure_.message);
    end
end
